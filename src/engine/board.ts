// The cache lines in which the two ends of a rendezvous on one host settle who copies what.
import { BOARD_LINES, Link } from "../drivers/driver.ts";
import { getU64, getWide, LINE_WORDS, NONE, type Ref, words } from "../memory/arena.ts";
import { fetchAdd, loadAcquire } from "../memory/atomics.ts";
import { record } from "../memory/record.ts";
import { acceptedBytes, isContiguous, startOf } from "./buffers.ts";
import type { Engine } from "./engine.ts";
import { requireValid } from "./handlers.ts";
import { LEADING, promptness } from "./lead.ts";
import { Peer, Request } from "./records.ts";
import { Control, sendControl } from "./transfers.ts";

export const BoardLine = record({
  /** Starts at 0. What it means depends on the invitation. */
  claims: "int",
  /** The processes that have not finished with this line. */
  holders: "int",
  /** The receiver's own. */
  deadline: "wide",
});

/** Attaches a free line to a receive, and invites the sender to it. Returns NONE if none is free. */
export function openLine(engine: Engine, request: Ref, packet: number, urgent: boolean): Ref {
  const peer = words[request + Request.peer];
  const board = engine.driverOf(peer).direct!.board(words[peer + Peer.link], "outgoing");
  for (let index = 0; index < BOARD_LINES; index++) {
    const line = board + index * LINE_WORDS;
    if (loadAcquire(line + BoardLine.holders) !== 0) continue;
    words[line + BoardLine.claims] = 0;
    words[line + BoardLine.holders] = 2;
    const id = words[request + Request.transferId];
    const detail = index | promptness(request);
    sendControl(engine, peer, packet, id, detail, acceptedBytes(request), startOf(request), urgent);
    return words[request + Request.attachment] = line;
  }
  return NONE;
}

/** Checks the invitation in `control` against the send that it is for, and returns its line. */
export function invitationLine(engine: Engine, request: Ref, control: Ref): Ref {
  const index = words[control + Control.detail] & ~LEADING;
  const link = words[words[request + Request.peer] + Peer.arrivalLink];
  const direct = engine.drivers[words[link + Link.driver]].direct;
  requireValid(
    direct !== null && index >= 0 && index < BOARD_LINES && isContiguous(request) &&
      getU64(control + Control.bytes) <= getWide(request + Request.bytes) &&
      words[request + Request.attachment] === NONE,
    "an impossible invitation to copy",
  );
  return direct!.board(link, "incoming") + index * LINE_WORDS;
}

export function releaseLine(line: Ref): void {
  fetchAdd(line + BoardLine.holders, -1);
}
