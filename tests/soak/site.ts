// Where one job of the soak runs: its cluster, its folders, and the mark that its processes carry.
import { startJob } from "../support/job.ts";
import { Marker, readProc } from "../support/processes.ts";
import { chain, Testbed } from "../support/testbed.ts";
import { readBoards } from "./board.ts";

/** The launcher's own, and `gc`. */
export const V8_FLAGS = "--v8-flags=--max-semi-space-size=2,--no-parallel-scavenge,--expose-gc";
/** Otherwise glibc keeps the free end of each thread's heap, where `malloc_trim` cannot reach it. */
const ONE_HEAP = "glibc.malloc.arena_max=1";
export const FEWEST_RANKS = 3;

/** a =rails= g -tcp- b -sisci- c, with shared memory inside each. Under 7 ranks there is no c. */
function layoutFor(ranks, hasSisci) {
  const row = ["a", "g", "b", "c"].slice(0, ranks < 7 ? 3 : 4);
  const hosts = row.map((name, i) => ({ name, slots: Math.ceil((ranks - i) / row.length) }));
  const layout = chain(row, hosts);
  if (hasSisci) layout.networks.at(-1).driver = "sisci";
  layout.networks.push(
    { name: "spare", hosts: ["a", "g"] },
    { name: "memory", driver: "shm", hosts: row },
  );
  layout.channels[0] = { name: "hop0", networks: ["net0", "spare"] };
  layout.channels.push({ name: "local", network: "memory" });
  layout.vchannels[0].channels.push("local");
  return layout;
}

export class Site {
  marker = new Marker();
  #ranks;
  #emulator;
  #testbed;

  /** `emulator` is the path of the SISCI library, or null to use TCP in its place. */
  constructor(ranks, emulator) {
    this.#ranks = ranks;
    this.#emulator = emulator;
    this.#testbed = Testbed.onLoopback(layoutFor(ranks, emulator !== null));
    this.boards = this.#makeFolder("boards");
    /** The job has these to itself, and must leave them empty. */
    this.folders = {
      TMPDIR: this.#makeFolder("tmp"),
      CANELE_RENDEZVOUS: this.#makeFolder("rendezvous"),
    };
  }

  /** `settings` are those of rank/main.ts. */
  start(settings, deadlineMs) {
    const env = { ...this.marker.env, ...this.folders };
    env.GLIBC_TUNABLES = Deno.env.get("GLIBC_TUNABLES") ?? ONE_HEAP;
    if (this.#emulator !== null) {
      env.CANELE_SISCI_LIB = this.#emulator;
      env.SISCI_EMULATOR_FOLDER = this.#makeFolder("fabric");
    }
    return startJob(this.#testbed.job({
      script: import.meta.resolve("./rank/main.ts"),
      args: [JSON.stringify({ leastRounds: 0, sabotage: [], ...settings, boards: this.boards })],
      flags: [V8_FLAGS, ...Object.keys(env).flatMap((name) => ["-x", name])],
      env,
      deadlineMs,
    }));
  }

  /** The process of a rank, once it exists. A spawned job's processes are told by their scripts. */
  pidOf(rank) {
    return this.marker.pids(`CANELE_RANK=${rank}`).find((pid) =>
      readProc(pid, "cmdline").includes("rank/main.ts") &&
      readProc(pid, "environ").includes(`CANELE_SIZE=${this.#ranks}\0`)
    );
  }

  doings() {
    return readBoards(this.boards);
  }

  [Symbol.asyncDispose]() {
    return this.#testbed[Symbol.asyncDispose]();
  }

  #makeFolder(name) {
    const path = `${this.#testbed.folder}/${name}`;
    Deno.mkdirSync(path, { mode: 0o700 });
    return path;
  }
}

/** Returns whether the process was still there. */
export function signal(pid, name) {
  try {
    Deno.kill(pid, name);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}
