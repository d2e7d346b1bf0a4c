import { grpcApp } from './grpc.js';

const { entry } = await grpcApp({ teardown() {} }, process.argv[2]);
console.log(JSON.stringify(entry));
