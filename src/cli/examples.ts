/** What each command's help ends with: a call, and what it is for. */
export const EXAMPLES: Readonly<Record<string, readonly (readonly [string, string])[]>> = {
  init: [
    ['init', 'asks about your app and its servers'],
    ['init --app express 127.0.0.1:3001 127.0.0.1:3002', 'asks nothing'],
  ],
  start: [
    ['start', 'runs ringway.yaml'],
    ['start site.yaml', 'runs another file'],
    ['start --key header:X-User --upstream 127.0.0.1:3001', 'needs no file'],
  ],
  demo: [['demo --listen 9000', 'puts the proxy on port 9000']],
  check: [
    ['check site.yaml', 'exits 1 if it has a mistake'],
    ['check --print', 'shows every setting that ringway.yaml comes to'],
  ],
  locate: [
    ['locate alice bob', "shows each key's server"],
    ['locate --url https://example.com/api', 'shows which pool takes it'],
  ],
  plan: [['plan ringway.yaml next.yaml --max-moved 15%', 'exits 1 if more keys would move']],
  simulate: [['simulate -n 20', 'compares the algorithms on 20 upstreams']],
  status: [['status --admin 127.0.0.1:9901', 'shows health, load, sessions and warnings']],
  drain: [
    ['drain app-1 --wait', 'returns when it is safe to stop'],
    ['drain http://127.0.0.1:3001', 'names it by its URL; "enable" undoes this'],
  ],
  disable: [['disable app-1', 'moves its sessions to the others at once']],
  enable: [['enable app-1 --timeout 1m', 'ends a drain, and returns when it is up']],
  reload: [['reload -c site.yaml', 'asks the proxy that runs from this file']],
  upgrade: [['upgrade', 'after you have installed a new version']],
  completion: [
    ['completion bash >> ~/.bashrc', ''],
    ['completion zsh >> ~/.zshrc', ''],
    ['completion fish > ~/.config/fish/completions/ringway.fish', ''],
  ],
};

export function examplesFor(command: string): string {
  const examples = EXAMPLES[command] ?? [];
  const lines = examples.map(
    ([call, effect]) => `  ringway ${call}${effect && `\n      ${effect}`}`,
  );
  return `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.join('\n')}`;
}
