import assert from "node:assert/strict";
import { Venue } from "./support.ts";

Deno.test("a rank of the job that is lost through a merge is named as the cause", async () => {
  await using venue = new Venue();
  const script = import.meta.resolve("./blame_ranks.ts");
  const { code, stderr } = await venue.start(2, [], { script }).result();
  assert.equal(code, 7, stderr);
  assert.match(stderr, /canele: rank 1 .*exited with code 7/);
});
