import { allowedCpus } from "../../src/progress/affinity.ts";
import { needCommand } from "../support/require.ts";
import { testCases } from "../support/suite.ts";

const script = (name) => import.meta.resolve(`./${name}_ranks.ts`);
const needMemory = () => Deno.systemMemoryInfo().available > 6e9 ? null : "6 GB of free memory";

for (const driver of ["shm", "tcp"]) {
  testCases(`huge messages over ${driver}`, {
    ranks: 2,
    script: script("huge"),
    flags: ["--driver", driver],
    needs: [needMemory()],
  });
}
testCases("offers of the ring", {
  ranks: 2,
  script: script("offer"),
  needs: [navigator.hardwareConcurrency > 1 ? null : "two CPUs"],
});
testCases("collectives that peek at TCP", {
  ranks: 2,
  script: script("peeking"),
  flags: ["--driver", "tcp"],
});
testCases("busy buffers move to huge pages", {
  ranks: 2,
  script: script("busy_buffer"),
  args: ["moves"],
});
testCases("CANELE_HUGE_PAGES=off leaves busy buffers alone", {
  ranks: 2,
  script: script("busy_buffer"),
  env: { CANELE_HUGE_PAGES: "off" },
});
testCases("ranks that share a CPU", {
  ranks: 2,
  script: script("handover"),
  prefix: ["taskset", "-c", `${allowedCpus()[0]}`],
  needs: [needCommand("taskset", "util-linux")],
});
testCases("aggregation", { ranks: 2, script: script("aggregation"), flags: ["--driver", "tcp"] });
testCases("64 ranks on one host", { ranks: 64, script: script("scale") });
