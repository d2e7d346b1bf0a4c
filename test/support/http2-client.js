import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';

/** An HTTP/2 session, whose `ask` gives the body of an answer. */
export function http2Client(t, { url }, options) {
  const session = connect(url, options).on('error', () => {});
  t.teardown(() => session.destroy());
  session.ask = (headers, body) => text(session.request(headers).end(body));
  return session;
}
