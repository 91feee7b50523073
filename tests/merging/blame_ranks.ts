// Two ranks of one job merge. One fails slowly, so the other, which loses it, is the first to exit.
import { init } from "../../mod.ts";
import { sleep } from "../conformance/support.ts";

const session = await init();
const { rank } = session.world;
const side = await session.world.split(rank);
const merged = await side[rank === 0 ? "accept" : "connect"]("blame");
if (rank === 0) await merged.recv(new Uint8Array(1), 1 - merged.rank).catch(() => Deno.exit(1));
await session.close();
await sleep(150);
Deno.exit(7);
