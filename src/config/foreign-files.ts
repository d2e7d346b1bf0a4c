const GUIDES: readonly (readonly [pattern: RegExp, what: string, guide: string])[] = [
  [/^[ \t]*(upstream \S+|server|http|location .*)\s*\{/m, "nginx's", 'docs/from-nginx.md'],
  [/^(backend|frontend) [\w.-]+\s*$/m, "HAProxy's", 'docs/guides/from-haproxy.md'],
  [/^[ \t]*reverse_proxy [^:\s]/m, "Caddy's", 'docs/recipes.md'],
];

/** For text that is no YAML map: what to do, if it is another proxy's file. */
export function foreignFile(text: string): string | undefined {
  const [, what, guide] = GUIDES.find(([pattern]) => pattern.test(text)) ?? [];
  return (
    what &&
    `this looks like ${what} config, and Ringway reads YAML. "ringway init" writes a first file, and ${guide!} shows what goes in it`
  );
}
