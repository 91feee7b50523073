import assert from "node:assert/strict";
import { runJob } from "../support/job.ts";
import { V8_FLAGS } from "./site.ts";

async function passes(file) {
  const script = import.meta.resolve(file);
  const { code, stderr } = await runJob({ ranks: 2, script, flags: [V8_FLAGS] });
  assert.equal(code, 0, stderr);
}

Deno.test("Workers that have ended leave no memory behind", () => passes("./turnover_ranks.ts"));
Deno.test("a rank gives back what it needed at its busiest", () => passes("./peaks_ranks.ts"));
