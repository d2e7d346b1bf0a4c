import { chromium } from 'playwright-core';
import { program } from './programs.js';

export const launchBrowser = () =>
  chromium.launch({
    executablePath: program('chromium'),
    args: ['--disable-gpu', '--disable-quic'],
  });
