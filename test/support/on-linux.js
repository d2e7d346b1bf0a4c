import test from 'ava';

/** For tests that read /proc. */
export const onLinux = process.platform === 'linux' ? test.serial : test.serial.skip;
