// Long temporaries are kept between calls: faulting in new pages costs more than filling them.
import { freeNative, tryAllocateNative } from "../../memory/native.ts";

const LARGEST_KEPT = 16 * 1024 * 1024;
/** After so many calls in a row that need under half of the spare, it goes. */
const MOST_WASTEFUL_CALLS = 16;

export interface Temporary {
  readonly address: number;
  readonly bytes: number;
}

/** This thread's longest idle temporary. */
let spare: Temporary | null = null;
let wastefulCalls = 0;

/** Null when memory has run out. */
export function takeTemporary(bytes: number): Temporary | null {
  if (spare !== null) wastefulCalls = 2 * bytes < spare.bytes ? wastefulCalls + 1 : 0;
  if (wastefulCalls > MOST_WASTEFUL_CALLS) dropSpareTemporary();
  const kept = spare;
  if (kept !== null && kept.bytes >= bytes) {
    spare = null;
    return kept;
  }
  const address = tryAllocateNative(bytes);
  return address === 0 ? null : { address, bytes };
}

export function returnTemporary(temporary: Temporary): void {
  const keep = temporary.bytes <= LARGEST_KEPT && temporary.bytes > (spare?.bytes ?? 0);
  const dropped = keep ? spare : temporary;
  if (keep) spare = temporary;
  if (dropped !== null) freeNative(dropped.address);
}

/** Also as the thread leaves: nothing else would free it when a Worker ends. */
export function dropSpareTemporary(): void {
  if (spare !== null) freeNative(spare.address);
  spare = null;
  wastefulCalls = 0;
}
