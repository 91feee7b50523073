// Buffers that carry long messages between the ranks of a host, again and again, move to huge pages.
import { getWide, type Ref, setWide, words } from "../memory/arena.ts";
import { now } from "../memory/clock.ts";
import { FrameTraffic, moveToHugePage } from "../memory/huge_pages.ts";
import { record } from "../memory/record.ts";
import { LTASK_FIELDS } from "../progress/ltask.ts";
import { isContiguous, startOf } from "./buffers.ts";
import { type Engine, EngineState } from "./engine.ts";
import { defineLtask } from "./handlers.ts";
import { Request, Task } from "./records.ts";

/** A move can take ten times as long as usual, so a rest this many times its length follows it. */
const REST_AFTER_MOVE = 9;

const Move = record({ ...LTASK_FIELDS, frame: "wide", took: "wide" });

const traffic = new FrameTraffic();

/** Counts a rendezvous that is ending. Until now its pages may have been pinned, and unable to move. */
export function countTransfer(engine: Engine, request: Ref, bytes: number): void {
  const { direct } = engine.driverOf(words[request + Request.peer]);
  if (!direct?.movesBuffers || !isContiguous(request)) return;
  const nextMove = engine.state + EngineState.nextMove;
  const frame = traffic.count(startOf(request), bytes, now() >= getWide(nextMove));
  if (frame === 0) return;
  setWide(nextMove, Infinity);
  const move = engine.heap.allocate(Move.WORDS);
  setWide(move + Move.frame, frame);
  words[move + Move.kind] = Task.MOVE_FRAME;
  engine.runUnlocked(move);
}

defineLtask(Task.MOVE_FRAME, (engine, move) => {
  const start = now();
  moveToHugePage(getWide(move + Move.frame));
  setWide(move + Move.took, now() - start);
  words[move + Move.kind] = Task.FRAME_MOVED;
  engine.scheduler.submit(move);
});

defineLtask(Task.FRAME_MOVED, (engine, move) => {
  const rest = REST_AFTER_MOVE * getWide(move + Move.took);
  setWide(engine.state + EngineState.nextMove, now() + rest);
  engine.heap.free(move, Move.WORDS);
});
