import { getHeapSpaceStatistics } from "node:v8";
import { openLibrary } from "../../../ffi/library.ts";
import { footprint } from "../../merging/footprint.ts";

const { mallinfo2, malloc_trim } = openLibrary("libc.so.6", {
  mallinfo2: { parameters: [], result: { struct: Array(10).fill("usize") }, optional: true },
  malloc_trim: { parameters: ["usize"], result: "i32" },
});
const [IN_MAPPED_BLOCKS, IN_HEAPS] = [4, 7];

/** What malloc has handed out shows a leak long before resident memory does. */
export function holdings() {
  // One collection starts to free array buffers in the background, and the next waits for that.
  globalThis.gc();
  // What glibc keeps for later is not held by the rank.
  malloc_trim(0n);
  const held = footprint();
  const fields = new BigUint64Array(mallinfo2?.().buffer ?? 10);
  const codeBytes = getHeapSpaceStatistics().filter((space) =>
    /code|trusted/.test(space.space_name)
  )
    .reduce((sum, space) => sum + space.space_used_size, 0);
  return {
    ...held,
    codeBytes,
    heapBytes: held.heapBytes - codeBytes,
    mallocBytes: Number(fields[IN_MAPPED_BLOCKS] + fields[IN_HEAPS]),
  };
}
