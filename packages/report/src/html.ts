/** Markup that is safe to put on a page. */
export class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

type Part = Html | string | number | readonly Part[];

function markupOf(part: Part): string {
  if (part instanceof Html) return part.markup;
  if (typeof part === 'object') return part.map(markupOf).join('');
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A template in which everything but `Html` stays text. */
export function html(literals: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(literals.map((literal, index) => literal + markupOf(parts[index] ?? '')).join(''));
}

const STYLE: Html = new Html(`
:root { color-scheme: light dark; --page: #f5f6f9; --card: #fff; --ink: #161b26; --soft: #5b6575; --rule: #e2e5ec }
@media (prefers-color-scheme: dark) {
  :root { --page: #0b0e14; --card: #131822; --ink: #e8ecf3; --soft: #9aa5b5; --rule: #262e3d }
}
* { box-sizing: border-box }
body { max-width: 1138px; margin: 0 auto; padding: 44px 24px; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, Helvetica, Arial, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 34px; line-height: 1.2; letter-spacing: -.02em }
h2 { margin: 0; font-size: 19px; letter-spacing: -.01em }
p { margin: 4px 0 14px; color: var(--soft) }
.brand { margin: 0 0 4px; color: #3b82f6; font-weight: 700; font-size: 13px; letter-spacing: .1em; text-transform: uppercase }
.grid { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 16px; margin: 16px 0 }
.wide { grid-column: 1 / -1 }
figure, .tile, details { margin: 0; background: var(--card); border: 1px solid var(--rule); border-radius: 12px }
figure { padding: 20px 24px; break-inside: avoid; overflow-x: auto }
svg { display: block; width: 100%; height: auto }
.kind { float: right; margin-left: 12px; padding: 1px 10px; border: 1px solid var(--rule); border-radius: 99px; color: var(--soft); font-size: 13px }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(180px, 1fr)); gap: 16px }
.tile { padding: 14px 20px; color: var(--soft); font-size: 13px }
.tile b { display: block; color: var(--ink); font-size: 28px; line-height: 1.3; letter-spacing: -.02em }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th { color: var(--soft); font-size: 13px; font-weight: 600 }
th, td { padding: 8px 0 8px 14px; border-bottom: 1px solid var(--rule); text-align: right; vertical-align: top }
tr > :first-child { padding-left: 0; text-align: left; overflow-wrap: break-word }
tr:last-child td { border: 0 }
small { display: block; color: var(--soft); white-space: nowrap }
.dot { display: inline-block; width: 11px; height: 11px; margin-right: 8px; border-radius: 50% }
.key { display: inline-block; margin-right: 20px }
.stack { display: flex; height: 36px; margin: 18px 0 12px; border-radius: 6px; overflow: hidden }
.warning { padding: 10px 16px; border-left: 4px solid #ef4458; background: var(--card); color: var(--ink); white-space: pre-wrap }
pre { margin: 10px 0 0; padding: 14px; border-radius: 8px; background: var(--page); font-size: 13px; white-space: pre-wrap }
details { margin: 10px 0; padding: 0 20px }
details[open] { padding: 0; border: 0; background: none }
summary { padding: 12px 0; font-size: 17px; font-weight: 600; cursor: pointer }
@media (max-width: 760px) { .grid { grid-template-columns: minmax(0, 1fr) } }
`);

export type Cell = Html | string;

export function dot(colour: string): Html {
  return html`<span class="dot" style="background:${colour}"></span>`;
}

export function tableOf([head, ...rows]: readonly (readonly Cell[])[]): Html {
  const body = rows.map((row) => html`<tr>${row.map((cell) => html`<td>${cell}</td>`)}</tr>`);
  return html`<table><tr>${head.map((cell) => html`<th>${cell}</th>`)}</tr>${body}</table>`;
}

/** `kind` says whether the figure is measured or modelled. */
export function figure(width: 'wide' | 'half', title: string, kind: string, caption: string, body: Cell): Html {
  const label = kind === '' ? '' : html`<span class="kind">${kind}</span>`;
  return html`<figure class="${width}"><figcaption>${label}<h2>${title}</h2><p>${caption}</p></figcaption>${body}</figure>\n`;
}

export function page(brand: string, title: string, lead: string, warnings: readonly string[], body: Html): string {
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<title>${brand}: ${title}</title><style>${STYLE}</style></head>
<body><header><p class="brand">${brand}</p><h1>${title}</h1><p>${lead}</p></header>
<main>${warnings.map((warning) => html`<p class="warning">${warning}</p>`)}${body}</main></body></html>
`.markup;
}
