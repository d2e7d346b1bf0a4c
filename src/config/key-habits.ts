// Keys as nginx, HAProxy and Caddy have them written.
import { inline } from './suggest.js';

const WHOLE: Readonly<Record<string, RegExp>> = {
  ip: /^(\$(binary_)?remote_addr|ip_hash|source|src|client_?ip(_hash)?)$/i,
  uri: /^(\$request_uri|url|uri_hash)$/i,
  path: /^\$uri$/,
  host: /^\$host$/,
};

const NAMED: Readonly<Record<string, RegExp>> = {
  cookie: /^(?:\$cookie_|cookie[ =]|(?:req\.)?cook\()([\w.-]+)\)?$/i,
  header: /^(?:\$http_|header[ =]|(?:req\.)?hdr\()([\w.-]+)\)?$/i,
  query: /^(?:\$arg_|query[ =]|url_param[ (])([\w.-]+)\)?$/i,
};

/** Our way of writing it, if it is another proxy's. */
export function translateKey(text: string): string | undefined {
  const expression = text.replace(/ consistent;?$/, '');
  for (const [kind, pattern] of Object.entries(NAMED)) {
    const name = pattern.exec(expression)?.[1];
    if (name === undefined) continue;
    return inline({ [kind]: expression.startsWith('$http_') ? name.replaceAll('_', '-') : name });
  }
  return Object.keys(WHOLE).find((kind) => WHOLE[kind]!.test(expression));
}
