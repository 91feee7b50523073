// The one user of the YAML parser: text in, a small tree with line numbers out.
import type * as yaml from "npm:yaml@2.9.1";
import { CaneleError } from "../errors.ts";

// Deno fetches every package that it can see as a program starts, so this file must be reached only
// through src/lazy.ts.
const { isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, parseDocument, Parser } = await import(
  "npm:yaml@2.9.1"
).catch((cause) => {
  const message = `Cannot load the package yaml, which reads cluster files: ${cause.message}`;
  throw new CaneleError("config", message, { cause });
});

/** Null is empty text. Every other scalar stays as it is written, so that hosts may be called `no`, `010` or `1e3`. */
export type YamlNode =
  | { kind: "text"; line: number; text: string }
  | { kind: "list"; line: number; items: YamlNode[] }
  | { kind: "map"; line: number; entries: { key: YamlNode; value: YamlNode }[] };

const DEEPEST = 32;
/** Counted as if every alias were written out. */
const MOST_NODES = 1 << 20;

/** Throws the error for a fault on a line of a file. */
export function refuse(file: string, line: number, cause: string): never {
  throw new CaneleError("config", `${file}:${line}: ${cause}`);
}

/** The parser's time and stack grow with the nesting, so a first pass feeds it token by token. */
function checkNesting(text: string, file: string): void {
  const parser = new Parser();
  let line = 1;
  for (const token of new Lexer().lex(text)) {
    Array.from(parser.next(token));
    line += token.split("\n").length - 1;
    // Its stack also holds the document and the root.
    const depth = parser.stack.length - 2;
    if (depth > DEEPEST) refuse(file, line, `the nesting is more than ${DEEPEST} deep`);
  }
}

function syntaxCause(code: string, message: string, line: string): string {
  if (code === "MULTIPLE_DOCS") return "a second document starts here; a file holds only one";
  if (code === "TAB_AS_INDENT") return "YAML is indented with spaces, and this line has a tab";
  const pattern = /(?<![\w"'.-])[\w.-]+\[\d[\d,-]*\][\w.-]*/.exec(line)?.[0];
  const hint = pattern ? `; inside [ ] or { }, write "${pattern}" with the quotes` : "";
  return `this is not valid YAML: ${message.slice(0, 200)}${hint}`;
}

/** What other formats leave in a file. The parser would blame a later line, or something else. */
function checkForeignLines(text: string, file: string): void {
  text.split("\n").forEach((line, index) => {
    if (/^\s*```/.test(line)) refuse(file, index + 1, "remove the ``` of Markdown");
    if (/^\s*\/[/*]/.test(line)) refuse(file, index + 1, 'a comment starts with "#"');
  });
}

function textOf(source: unknown): string {
  if (!isScalar(source)) return "";
  const text = `${source.value ?? ""}`.trim();
  return source.type === "PLAIN" && /^(~|null|Null|NULL)$/.test(text) ? "" : text;
}

/** Converts the parser's nodes. An alias shares the node of its anchor, and is never expanded. */
class TreeBuilder {
  readonly #file: string;
  readonly #lines: yaml.LineCounter;
  readonly #anchors = new Map<string, { node: YamlNode; size: number }>();
  #size = 0;

  constructor(file: string, lines: yaml.LineCounter) {
    this.#file = file;
    this.#lines = lines;
  }

  build(source: unknown, outerLine: number, depth: number): YamlNode {
    const { range, anchor } = (source ?? {}) as { range?: number[]; anchor?: string };
    const line = range ? this.#lines.linePos(range[0]).line : outerLine;
    if (depth > DEEPEST) refuse(this.#file, line, `the nesting is more than ${DEEPEST} deep`);
    const before = this.#size++;
    const node = this.#convert(source, line, depth + 1);
    if (this.#size > MOST_NODES) {
      refuse(this.#file, line, `with its aliases written out, it has over ${MOST_NODES} values`);
    }
    if (anchor) this.#anchors.set(anchor, { node, size: this.#size - before });
    return node;
  }

  #convert(source: unknown, line: number, depth: number): YamlNode {
    if (isAlias(source)) {
      const anchored = this.#anchors.get(source.source) ??
        refuse(this.#file, line, `no anchor is complete before *${source.source.slice(0, 60)}`);
      this.#size += anchored.size;
      return { ...anchored.node, line };
    }
    if (isSeq(source)) {
      const items = source.items.map((item) => this.build(item, line, depth));
      return { kind: "list", line, items };
    }
    if (!isMap(source)) return { kind: "text", line, text: textOf(source) };
    const entries = source.items.map((pair) => {
      const key = this.build(pair.key, line, depth);
      return { key, value: this.build(pair.value, key.line, depth) };
    });
    return { kind: "map", line, entries };
  }
}

/** The one document in `text`. `file` names it in errors. */
export function parseYaml(written: string, file: string): YamlNode {
  // Text from a web page has other kinds of space, which look the same. No value can hold one.
  const text = written.replace(/\p{Zs}/gu, " ");
  checkForeignLines(text, file);
  checkNesting(text, file);
  const lines = new LineCounter();
  // The parser's own search for repeated keys takes quadratic time; the reader makes its own.
  const { contents, errors: [error] } = parseDocument(text, {
    schema: "failsafe",
    lineCounter: lines,
    prettyErrors: false,
    uniqueKeys: false,
  });
  if (error === undefined) return new TreeBuilder(file, lines).build(contents, 1, 0);
  const { line } = lines.linePos(Math.min(error.pos[0], text.trimEnd().length));
  const source = text.slice(lines.lineStarts[line - 1], lines.lineStarts[line]).slice(0, 1000);
  refuse(file, line, syntaxCause(error.code, error.message, source));
}
