import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ask, browser, keepsSessions, NAMES } from '../recipes/driver.js';
import { save, scratchFolder } from '../support/files.js';
import { launch } from '../support/processes.js';
import { reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

const HOME = '/usr/share/tomcat10';

const PAGE = `<%@ page contentType="application/json" %>
{ "isNew": <%= session.isNew() %>, "id": "<%= session.getId() %>",
  "link": "<%= response.encodeURL(request.getContextPath() + "/index.jsp") %>" }`;

const service = (name, port) => `
  <Service name="${name}">
    <Connector address="127.0.0.1" port="${port}" />
    <Engine name="${name}" defaultHost="localhost" jvmRoute="${name}">
      <Host name="localhost" autoDeploy="false" deployOnStartup="false">
        <Context path="/shop" docBase="site" />
        <Context path="/realms" docBase="site" sessionCookieName="AUTH_SESSION_ID" />
      </Host>
    </Engine>
  </Service>`;

/** One process with an engine for each name. They share no sessions. */
async function tomcat(t) {
  const base = scratchFolder(t);
  for (const folder of ['conf', 'temp', 'webapps/site'])
    mkdirSync(join(base, folder), { recursive: true });
  copyFileSync(join(HOME, 'etc/web.xml'), join(base, 'conf/web.xml'));
  save(join(base, 'conf/context.xml'), '<Context><JarScanner scanClassPath="false" /></Context>');
  save(join(base, 'webapps/site/index.jsp'), PAGE);
  const ports = {};
  for (const name of NAMES) ports[name] = await reservePort();
  const services = NAMES.map((name) => service(name, ports[name])).join('');
  save(join(base, 'conf/server.xml'), `<Server port="-1">${services}</Server>`);
  const JAVA_OPTS = '-Xmx256m -XX:TieredStopAtLevel=1 -XX:-UsePerfData -Duser.language=en';
  const env = { CATALINA_HOME: HOME, CATALINA_BASE: base, JAVA_OPTS };
  const run = launch(t, join(HOME, 'bin/catalina.sh'), ['run'], { env, cwd: base });
  await until(() => 'code' in run || run.stderr.includes('Server startup'), 120_000);
  await run.prints(/Server startup/);
  return (t, name) => ({ url: `http://127.0.0.1:${ports[name]}` });
}

/** Each begins a session, and gives a function that makes another request in it. */
const CLIENTS = [
  (site) => withCookies(site, '/shop/index.jsp'),
  (site) => withCookies(site, '/realms/index.jsp'),
  async (site) => {
    const { link } = (await ask(site, { path: '/shop/index.jsp' })).json();
    return () => ask(site, { path: link });
  },
];

async function withCookies(site, path) {
  const visit = browser(site);
  await visit(path);
  return () => visit(path);
}

test("Tomcat keeps sessions by cookie, by path, and by a cookie of Keycloak's name", async (t) => {
  await keepsSessions(t, {
    recipe: 'tomcat.yaml',
    serve: await tomcat(t),
    async open(site, index) {
      // Several of a kind in a row, so that each kind meets each upstream.
      const visit = await CLIENTS[Math.floor(index / 4) % CLIENTS.length](site);
      return async () => {
        const { isNew, id } = (await visit()).json();
        if (isNew) throw new Error(`session ${index} was lost`);
        return id.split('.')[1];
      };
    },
  });
});
