import { arrange, badge, byId, fold, html, show } from './dom.js';
import { linkTo } from './pools.js';
import { isGrave, type Problem } from './problems.js';

const FEW = 5;
const MOST = 200;

/** They last as long as their problems, so that a link keeps the focus. */
let items = new Map<string, HTMLElement>();

function itemFor(pool: string | undefined): HTMLElement {
  const item = html('li', '', html('span'), html('div'));
  if (pool)
    item.append(Object.assign(linkTo(pool, 'Show pool'), { ariaLabel: `Show pool ${pool}` }));
  return item;
}

export function drawAlerts(problems: readonly Problem[]): void {
  byId('problems').hidden = problems.length === 0;
  items = new Map(
    fold('more-alerts', problems, FEW, MOST).map((problem) => {
      const { id, kind, title, text, pool, lines } = problem;
      const key = JSON.stringify([pool, id]);
      const item = items.get(key) ?? itemFor(pool);
      const tone = isGrave(problem) ? 'bad' : 'warn';
      item.className = `alert ${tone}`;
      show(item.children[0]!, badge(tone, kind));
      show(
        item.children[1]!,
        html('strong', '', title),
        ` ${text}`,
        lines ? html('pre', '', lines.join('\n')) : '',
      );
      return [key, item];
    }),
  );
  arrange(byId('alerts'), [...items.values()]);
}
