// An upstream process: node app.js NAME PORT
import { createServer } from 'node:http';

const [name, port] = process.argv.slice(2);
createServer((request, response) => response.setHeader('x-app', name).end(name)).listen(
  { host: '127.0.0.1', port },
  () => console.log('ready'),
);
