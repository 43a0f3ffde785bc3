export { default } from '@snf/ids';
