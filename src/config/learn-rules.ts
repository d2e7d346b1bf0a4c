import { isRecord } from './document.js';
import { format, nullable, refuse } from './format.js';
import { MODIFIERS, NAMED } from './key-sources.js';
import { resolveSection } from './resolve.js';
import { matching } from './scalars.js';
import {
  printSection,
  type Resolved,
  sectionJsonSchema,
  setting,
  type Written,
} from './section.js';

export const learnSchema = {
  header: setting(
    nullable(NAMED.header),
    null,
    'The header of an answer that has a new key. A rule has this or `json`.',
  ),
  json: setting(nullable(NAMED.json), null, "The field of an answer's JSON body that has one."),
  path: setting(
    nullable(matching(/^\/[!->@-~]*$/, 'the start of a path, such as /socket.io/')),
    null,
    'Only answers to requests whose path starts with this are read.',
  ),
  claim: setting(nullable(MODIFIERS.claim), null, 'The value is a JWT, and the key is this claim.'),
  match: setting(nullable(MODIFIERS.match), null, "The key is this pattern's first group."),
};

export type LearnRule = Resolved<typeof learnSchema>;

export const learnRule = format<LearnRule, Written<typeof learnSchema>>(
  {
    allowed: `a map of ${Object.keys(learnSchema).join(', ')}`,
    json: { ...sectionJsonSchema(learnSchema), type: 'object' },
    print: (rule) => printSection(learnSchema, rule),
  },
  (found, site) => {
    if (!isRecord(found)) refuse();
    const rule = resolveSection(learnSchema, found, site);
    return (rule.header === null) === (rule.json === null)
      ? refuse('It needs exactly one of header and json')
      : rule;
  },
);
