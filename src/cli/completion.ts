// The scripts only pass the line on to `ringway completion`, so they never fall behind a new version.
import { Argument, type Command, Option } from 'commander';
import { AdminClient, type AnyStatus } from './admin-client.js';

const PATIENCE_MS = 1000;

/** Where there is no candidate, each falls back on the names of files. */
const SCRIPTS = {
  bash: `_ringway() {
  local line=\${COMP_LINE:0:COMP_POINT} candidate
  local word=\${line##* }
  COMPREPLY=()
  while IFS= read -r candidate; do
    # Bash takes a colon for the end of a word.
    printf -v candidate %q "\${candidate#"\${word%"$2"}"}"
    COMPREPLY+=("$candidate")
  done < <(ringway completion bash --line "$line" 2>/dev/null)
}
complete -o default -F _ringway ringway`,
  zsh: `_ringway() {
  local -a candidates
  candidates=(\${(f)"$(ringway completion zsh --line "\${words[1,CURRENT]}" 2>/dev/null)"})
  if (( $#candidates )); then compadd -a candidates; else _files; fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
compdef _ringway ringway`,
  fish: `function __ringway
  ringway completion fish --line (commandline --current-process --cut-at-cursor) 2>/dev/null | string match '*'
  or __fish_complete_path (commandline --current-token)
end
complete --command ringway --no-files --arguments '(__ringway)'`,
};

export function completionCommand(program: Command): void {
  program
    .command('completion')
    .description("print the script that lets a shell complete commands, flags and upstreams' names")
    .addArgument(new Argument('<shell>', 'your shell').choices(Object.keys(SCRIPTS)))
    .addOption(new Option('--line <text>').hideHelp())
    .action(async (shell: keyof typeof SCRIPTS, { line }: { line?: string }) => {
      if (line === undefined) return console.log(SCRIPTS[shell]);
      const [, ...words] = line.trimStart().split(/\s+/);
      const begun = words.pop() ?? '';
      for (const candidate of await candidates(program, words, begun))
        if (candidate.startsWith(begun)) console.log(candidate);
    });
}

async function candidates(
  program: Command,
  words: readonly string[],
  begun: string,
): Promise<readonly string[]> {
  const command = program.commands.find((one) => one.name() === words[0]);
  if (!command) return [...program.commands.map((one) => one.name()), '--help', '--version'];

  const options = command.createHelp().visibleOptions(command);
  const open = options.find(
    ({ long, short, required }) => required && [long, short].includes(words.at(-1)),
  );
  if (open?.long === '--pool')
    return (await statusFor(words))?.pools?.map(({ name }) => name) ?? [];
  if (open) return open.argChoices ?? [];
  if (begun.startsWith('-')) return options.flatMap(({ long }) => long ?? []);

  const [argument] = command.registeredArguments;
  if (argument?.name() !== 'upstream') return argument?.argChoices ?? [];
  const status = await statusFor(words);
  const pools = status?.pools ?? (status ? [status] : []);
  return [...new Set(pools.flatMap(({ upstreams }) => upstreams.map(({ name }) => name)))];
}

/** That of the proxy which the command would talk to, if it answers. */
async function statusFor(words: readonly string[]): Promise<AnyStatus | undefined> {
  const after = (...flags: string[]): string | undefined =>
    words.find((_, index) => flags.includes(words[index - 1] ?? ''));
  const options = { config: after('-c', '--config'), admin: after('--admin') };
  try {
    return await new AdminClient(options, { timeout: PATIENCE_MS }).call('GET', '/api/status');
  } catch {
    return undefined;
  }
}
