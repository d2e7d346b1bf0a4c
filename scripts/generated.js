import { format, resolveConfig } from 'prettier';
import { learnSchema } from '../dist/config/learn-rules.js';
import { poolLimits, poolSettings, poolTimeouts } from '../dist/config/pool-settings.js';
import { routeSettings } from '../dist/config/pools.js';
import { jsonSchema } from '../dist/config/print.js';
import { schema } from '../dist/config/schema.js';
import { OPTIONAL, isSetting, settingsOf } from '../dist/config/section.js';
import { upstreamSchema } from '../dist/config/upstreams.js';

const INTRODUCTION = `# Settings

<!-- Generated from src/config/schema.ts by \`npm run generate\`. -->

Every setting, with its default. [Configuration](configuration.md) says how to write the file, and
how variables and flags override it.`;

function table(settings) {
  const rows = settings.map(([path, { format, default: initial, doc }]) => {
    const required = initial === null && !JSON.stringify(format.json).includes('"null"');
    const needed = required || (initial === null && format.allowed.startsWith('one or more'));
    const shown = typeof initial === 'string' ? initial : JSON.stringify(initial);
    const cells = [`\`${path}\``, needed ? 'required' : `\`${shown}\``, doc, format.allowed];
    return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  });
  return ['| Setting | Default | Meaning | Allowed |', '|-|-|-|-|', ...rows].join('\n');
}

function reference() {
  const top = Object.entries(schema);
  const sections = top
    .filter(([, node]) => !isSetting(node))
    .flatMap(([name, section]) => [
      `## ${name}`,
      OPTIONAL in section ? 'Off unless this section is given.' : '',
      table(settingsOf(section, name)),
    ]);
  return [
    INTRODUCTION,
    table(top.filter(([, node]) => isSetting(node))),
    '## An item of upstreams',
    'A URL alone stands for `{ url: URL }`.',
    table(settingsOf(upstreamSchema)),
    ...sections,
    '## An item of pools',
    `It also takes ${Object.keys(poolSettings)
      .map((name) => `\`${name}\``)
      .join(', ')}, and of \`timeouts\` and \`limits\` these: ${Object.keys({
      ...poolTimeouts,
      ...poolLimits,
    })
      .map((name) => `\`${name}\``)
      .join(', ')}. See [Pools](pools.md).`,
    table(settingsOf(routeSettings)),
    '## An item of hold.learn',
    table(settingsOf(learnSchema)),
  ].join('\n\n');
}

/** The files that follow from the schema, by their paths in the project. */
export async function generatedFiles() {
  const options = await resolveConfig(import.meta.filename);
  const files = {
    'config/ringway.schema.json': JSON.stringify(jsonSchema()),
    'docs/settings.md': reference(),
  };
  for (const [filepath, text] of Object.entries(files)) {
    files[filepath] = await format(text, { ...options, filepath });
  }
  return files;
}
