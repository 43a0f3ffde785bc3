/** One micro-benchmark. A call of the function that `setup` returns does `operations` of `per`. */
export interface MicroCase {
  readonly name: string;
  readonly per: string;
  readonly operations: number;
  setup(): () => unknown;
}
