import { APP_BUFFERS, isAppBuffer } from './buffer-names.ts';
import type { Content, Draft, Inspection, Rule, Step, Transform, View } from './rule.ts';
import { malformed, unsupported } from './skip.ts';

const MAX_TRANSFORMS: number = 16;
const PAYLOAD: View = { buffer: 'payload', transforms: [] };

export function draftOf(rule: Rule): Draft {
  return { rule, view: PAYLOAD, open: undefined, latest: undefined, content: undefined, extracted: new Set() };
}

/** The rule's inspection of a view. With `isNew`, a buffer of which a message has several gets another. */
export function inspectionOf(rule: Rule, { buffer, transforms, sender }: View, isNew: boolean = false): Inspection {
  const view = transforms.reduce((name: string, transform) => `${name};${transform.name}`, buffer);
  if (!(isNew && isAppBuffer(buffer) && APP_BUFFERS[buffer].several)) {
    for (const known of rule.inspections) if (known.view === view && known.sender === sender) return known;
  }
  const inspection = { buffer, transforms, view, sender, steps: [], absent: undefined };
  rule.inspections.push(inspection);
  return inspection;
}

export function select(draft: Draft, view: View): void {
  draft.view = view;
  draft.open = draft.latest = undefined;
}

export function addTransform(draft: Draft, transform: Transform): void {
  const { view } = draft;
  if (view.buffer === 'payload') unsupported('transforms of the payload');
  if (view.transforms.length === MAX_TRANSFORMS) malformed(`a buffer has over ${MAX_TRANSFORMS} transforms`);
  select(draft, { ...view, transforms: [...view.transforms, transform] });
}

/** The steps of the buffer that keywords now apply to. */
export function currentSteps(draft: Draft): Step[] {
  if (draft.open === undefined) {
    draft.open = inspectionOf(draft.rule, draft.view, true).steps;
    // Snort puts its cursor at the start of a buffer whenever it is selected.
    if (draft.rule.dialect === 'snort3' && draft.open.length > 0) draft.open.push({ kind: 'rewind', relative: false });
  }
  return draft.open;
}

/** A relative step follows the last search, even into the buffer that a modifier or a flag gave that. */
export function addStep(draft: Draft, step: Step): void {
  ((step.relative ? draft.latest : undefined) ?? currentSteps(draft)).push(step);
}

export function addSearch(draft: Draft, search: Step, steps: Step[] = currentSteps(draft)): void {
  steps.push(search);
  draft.latest = steps;
  if (search.kind === 'content') draft.content = { step: search, steps };
}

export function lastContent(draft: Draft): Content {
  return draft.content?.step ?? malformed('no content comes before it');
}

/** What a content modifier such as `http_uri` does. */
export function moveLastContent(draft: Draft, view: View): void {
  const { step, steps } = draft.content ?? malformed('no content comes before it');
  steps.splice(steps.indexOf(step), 1);
  addSearch(draft, step, inspectionOf(draft.rule, view).steps);
}
