// Atomics on arena words. Through the shim they take 10 ns, against 22 ns for `Atomics`.
import { openShim } from "../../ffi/shim.ts";
import { addressOfWord } from "./arena.ts";
import * as arena from "./arena.ts";

const { words } = arena;

const shim = openShim({
  // word, expected, replacement
  canele_compare_exchange: { parameters: ["f64", "i32", "i32"], result: "i32" },
  canele_exchange: { parameters: ["f64", /* word */ "i32" /* value */], result: "i32" },
  canele_fetch_lines: { parameters: ["f64", /* word */ "i32" /* bytes */], result: "void" },
  canele_claim_lines: { parameters: ["f64", /* word */ "i32" /* bytes */], result: "void" },
  canele_add: { parameters: ["f64", /* word */ "i32" /* value */], result: "i32" },
});
const nativeCompareExchange = shim?.canele_compare_exchange;
const nativeExchange = shim?.canele_exchange;
const nativeFetchLines = shim?.canele_fetch_lines;
const nativeClaimLines = shim?.canele_claim_lines;
const nativeAdd = shim?.canele_add;

/** x86 orders plain loads and stores enough, and V8 keeps typed-array accesses in program order. */
export const STRONGLY_ORDERED: boolean = Deno.build.arch === "x86_64";

/** Goes between two looks of a spin, so that a hardware thread on the same core can run. */
export const pause: () => void = (Atomics as unknown as { pause(): void }).pause;

/** Reads a word before anything that follows. */
export const loadAcquire: (word: number) => number = STRONGLY_ORDERED
  ? (word) => words[word]
  : (word) => Atomics.load(words, word);

/** Writes a word after everything that went before. A later load may still overtake it. */
export const storeRelease: (word: number, value: number) => void = STRONGLY_ORDERED
  ? (word, value) => void (words[word] = value)
  : (word, value) => void Atomics.store(words, word, value);

// These three are full fences, and return what the word held.

export const compareExchange: (word: number, expected: number, replacement: number) => number =
  nativeCompareExchange
    ? (word, expected, value) => nativeCompareExchange(addressOfWord(word), expected, value)
    : (word, expected, value) => Atomics.compareExchange(words, word, expected, value);

export const exchange: (word: number, value: number) => number = nativeExchange
  ? (word, value) => nativeExchange(addressOfWord(word), value)
  : (word, value) => Atomics.exchange(words, word, value);

export const fetchAdd: (word: number, value: number) => number = nativeAdd
  ? (word, value) => nativeAdd(addressOfWord(word), value)
  : (word, value) => Atomics.add(words, word, value);

// These two start to bring cache lines over, to read or to write, and do not wait for them.

export const fetchLines: (word: number, bytes: number) => void = nativeFetchLines
  ? (word, bytes) => nativeFetchLines(addressOfWord(word), bytes)
  : () => {};

export const claimLines: (word: number, bytes: number) => void = nativeClaimLines
  ? (word, bytes) => nativeClaimLines(addressOfWord(word), bytes)
  : () => {};
