/** Only Linux answers on all of 127.0.0.0/8, and has /proc. */
export const IS_LINUX = process.platform === 'linux';

/** Windows has no sh or mkfifo, sends no signal that can be caught, and makes symbolic links only with a privilege. */
export const IS_WINDOWS = process.platform === 'win32';
