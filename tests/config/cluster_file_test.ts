import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "npm:fast-check@4";
import { stringify } from "npm:yaml@2.9.1";
import { readClusterFile } from "../../src/config/cluster_file.ts";
import { fromVariables, placeCluster, toVariables } from "../../src/config/placed.ts";
import { temporaryFolder } from "../support/processes.ts";
import { anyCluster, EXAMPLE, FULL, read, readValue } from "./clusters.ts";
import { runs } from "../fuzz/runs.ts";

const meaningOf = (cluster) =>
  JSON.stringify(cluster, (key, value) => /^(file|line|defaultLine)$/.test(key) ? 0 : value);

Deno.test("every key is read", () => {
  const { hosts, networks, channels, vchannels, default: chosen } = readValue(FULL);
  const rows = (entries) => entries.map(Object.values);
  assert.deepEqual(hosts.map(({ name, slots, via }) => `${name} ${slots} ${via}`), [
    "n1 2 null",
    "n2 2 null",
    "g 2 null",
    "h 1 null",
    "b 1 2",
  ]);
  assert.deepEqual(rows(networks), [
    ["memory", "shm", [], null, true, [0, 1, 2, 3, 4]],
    ["left", "tcp", ["eth0", "fd00::/64"], null, false, [0, 1, 2, 3]],
    ["spare", "tcp", [], 100, false, [2, 3, 4, 0]],
    ["right", "verbs", [], 8192, false, [2, 3, 4]],
  ]);
  assert.deepEqual(rows(channels), [
    ["local", [0], true, [0, 1, 2]],
    ["west", [1], false, [0, 1, 2, 3]],
    ["east", [3, 2], false, [2, 3, 4]],
  ]);
  assert.deepEqual(rows(vchannels[0].routes), [[[1], [4], [3], [1, 2], 1]]);
  assert.equal(chosen, "global");
});

Deno.test("host names stay as they are written, and one channel needs no default", () => {
  const { hosts, default: chosen } = read(`
    hosts: [no, 010, 1e3, 1.10, "null"]
    networks: { name: n, driver: tcp }
    channels: { name: only, network: n }
    vchannels: null`);
  assert.deepEqual(hosts.map(({ name }) => name), ["no", "010", "1e3", "1.10", "null"]);
  assert.equal(chosen, "only");
});

Deno.test("a file reads alike however it was saved or pasted", () => {
  using folder = temporaryFolder();
  const path = `${folder.path}/cluster.yaml`;
  const forms = [
    `\ufeff${EXAMPLE.replaceAll("\n", "\r\n")}`,
    Buffer.from(`\ufeff${EXAMPLE}`, "utf16le"),
    Buffer.from(EXAMPLE, "utf16le").swap16(),
    Buffer.from(`# Grappe de l'été\n${EXAMPLE}`, "latin1"),
    `---\nversion: 1.0\n${EXAMPLE.replace("slots: 1", "slots: 1.0")}...`,
    EXAMPLE.replaceAll(" ", "\u00a0").trimEnd(),
    EXAMPLE.replace("name: g", "name: &gateway g").replace("[g, b]", "[*gateway, b]"),
  ];
  for (const form of forms) {
    Deno.writeFileSync(path, Buffer.from(form));
    assert.equal(meaningOf(readClusterFile(path)), meaningOf(read(EXAMPLE)));
  }
  Deno.writeTextFileSync(path, EXAMPLE + "#".repeat(1 << 20));
  assert.throws(() => readClusterFile(path), /is over 1 MiB/);
});

Deno.test("block style, flow style and JSON read alike", () => {
  fc.assert(
    fc.property(anyCluster, (value) => {
      for (const collectionStyle of ["block", "flow"]) {
        const text = stringify(value, { collectionStyle });
        assert.equal(meaningOf(read(text)), meaningOf(readValue(value)));
      }
    }),
    runs(1, 25),
  );
});

const routes = (...texts) => ["east] }", `east], routes: [${texts.join(",\n     ")}] }`];

/** A change to the example, the line that is blamed, and the cause. */
const FAULTS = [
  ["[a, g]", "[a, x]", 3, 'unknown host "x"; choose from a, g, b'],
  ["network: right", "network: rihgt", 7, 'unknown network "rihgt"; did you mean "right"?'],
  ["tcp, hosts: [g", "TCP, hosts: [g", 4, 'unknown driver "TCP"; did you mean "tcp"?'],
  ["default: global", "default: ｇｌｏｂａｌ", 10, 'did you mean "global"?'],
  ["default: global", "", 1, 'needs "default"'],
  ["vchannels", "vchanels", 8, 'unknown key "vchanels"; did you mean "vchannels"?'],
  ["slots: 1", "slots:1", 1, 'put a space after ":"'],
  ["slots: 1", "<<: {}", 1, "no merge keys"],
  ["slots: 1", "slots: 1.5", 1, '"slots" must be an integer'],
  ["slots: 1", "slots: 1, slots: 2", 1, '"slots" is given twice'],
  ["slots: 1", "via: g", 1, "back to itself"],
  ["}, b]", "}, a]", 1, 'there is a host "a" already, on line 1'],
  ["[a, {", "[-oProxy, {", 1, "is not a host name"],
  ["[a, {", "[n[01-04], {", 1, 'write "n[01-04]" with the quotes'],
  ["[a, g]", "[a, g, a]", 3, 'the host "a" is listed twice'],
  ["[a, g]", "[]", 3, '"hosts" is empty'],
  ["192.0.2.0/25", "192.0.2.0/33", 3, "a subnet like"],
  ["192.0.2.0/25", "192.0.2.1", 3, "a subnet like"],
  ["192.0.2.0/25", "null", 3, '"interface" is empty'],
  ["0/25", "0/25, switchPoint: 4 kB", 3, "a size such as"],
  ["driver: tcp", "driver: shm", 3, "the shm driver has no interface"],
  ["name: west", "name: côté", 6, "ASCII letters"],
  ["name: global", "name: west", 9, 'there is a channel "west" already, on line 6'],
  ["network: left", "network: left, hosts: b", 6, '"b" is not on the network "left"'],
  ["network: left", "network: left, networks: left", 6, "not both"],
  ["[west, east]", "[west, global]", 9, "is virtual itself"],
  [...routes("{ from: a, to: b }"), 9, 'no channel of "global" joins the host "a" to the host "b"'],
  [...routes("{ from: a, to: b, via: a }"), 9, 'has the host "a" twice'],
  [...routes("{ from: a, to: b, via: g, channels: west }"), 9, "each hop: 2, not 1"],
  [...routes("{ from: a, to: g, channels: east }"), 9, '"east" does not join'],
  [...routes("{ from: a, to: g }", "{ from: g, to: a }"), 10, "the route on line 9 joins"],
  ["hosts", "version: 2\nfuture: yes\nhosts", 1, "reads version 1"],
  ["  - { name: west", "\t- { name: west", 6, "has a tab"],
  ["default", "---\ndefault", 10, "a second document"],
  ["default: global", "default: global\n```", 11, "Markdown"],
  ["channels:", "// two\nchannels:", 5, 'a comment starts with "#"'],
  ["[a, g]", "*absent", 3, "no anchor"],
  ["[a, g]", "[".repeat(50_000), 3, "nesting"],
];

Deno.test("a fault is refused with its file, its line and its cause", () => {
  for (const [before, after, line, cause] of FAULTS) {
    assert.throws(() => read(EXAMPLE.replace(before, after)), ({ code, message }) => {
      assert.equal(code, "config");
      assert.ok(message.startsWith(`c.yaml:${line}: `) && message.includes(cause), message);
      return true;
    }, after);
  }
});

Deno.test("deep nesting is refused, however it is written", () => {
  const stairs = Array.from({ length: 3000 }, (_, i) => `${" ".repeat(i)}a:\n`).join("");
  const runs = ["- ", "? ", "- ? ", "a: ", "[", "{a: "].map((opener) => opener.repeat(20_000));
  for (const nested of [stairs, ...runs, `${"]".repeat(20_000)}\n${"[".repeat(20_000)}`]) {
    const error = { code: "config", message: /^c\.yaml:\d+: the nesting is more than 32 deep/ };
    assert.throws(() => read(`${nested}\nversion: 1\n`), error, nested.slice(0, 12));
  }
});

Deno.test("aliases that would multiply without bound are refused", () => {
  const levels = Array.from({ length: 12 }, (_, i) => `- &a${i + 1} [${`*a${i}, `.repeat(9)}]`);
  assert.throws(() => read(["- &a0 x", ...levels].join("\n")), /with its aliases written out/);
});

Deno.test("a damaged file is read, or refused with a line that it has", () => {
  const text = stringify(FULL);
  const scrap = fc.oneof(fc.constantFrom(..."[]{}:,-#&*!|>?'\"\n\t", ""), fc.string());
  fc.assert(
    fc.property(fc.nat(text.length), fc.nat(12), scrap, (at, cut, added) => {
      const damaged = text.slice(0, at) + added + text.slice(at + cut);
      try {
        read(damaged);
      } catch (error) {
        const line = Number(/^c\.yaml:(\d+)/.exec(error.message)?.[1]);
        assert.ok(
          error.code === "config" && line >= 1 && line <= damaged.split("\n").length,
          error,
        );
      }
    }),
    runs(2, 300),
  );
});

Deno.test("a cluster too large for one variable reaches the ranks whole", () => {
  const cluster = readValue({
    hosts: "n[00001-09000]",
    networks: { name: "n", driver: "tcp" },
    channels: { name: "c", network: "n" },
  });
  const placed = placeCluster(cluster, cluster.hosts.map(({ name }) => name));
  const variables = toVariables(placed);
  assert.ok(Object.values(variables).every(({ length }) => length < 128 * 1024));
  assert.deepEqual(fromVariables((name) => variables[name]), placed);
});
