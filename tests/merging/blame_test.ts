import assert from "node:assert/strict";
import { runJob } from "../support/job.ts";
import { temporaryFolder } from "../support/processes.ts";

Deno.test("a rank of the job that is lost through a merge is named as the cause", async () => {
  using folder = temporaryFolder("canele-blame-");
  const { code, stderr } = await runJob({
    ranks: 2,
    script: import.meta.resolve("./blame_ranks.ts"),
    env: { CANELE_RENDEZVOUS: folder.path },
  });
  assert.equal(code, 7, stderr);
  assert.match(stderr, /canele: rank 1 .*exited with code 7/);
});
