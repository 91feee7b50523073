import type { DriverHost } from "../drivers/driver.ts";
import * as drivers from "../drivers/driver.ts";
import type { Ref } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import type { Heap } from "../memory/heap.ts";
import { storeText } from "../memory/text.ts";
import type { EventSet } from "../progress/events.ts";
import { type Engine, EngineState } from "./engine.ts";
import { defineLtask, type PacketHandler, packetHandlers, requireValid } from "./handlers.ts";
import { drain } from "./outgoing.ts";
import { losePeer } from "./parting.ts";
import * as records from "./records.ts";

const { Link } = drivers;
const { NONE, words } = arena;
const { Header, KIND_BITS, KIND_MASK, Peer, Task } = records;

function handlerOf(header: Ref): PacketHandler {
  const handler = packetHandlers[words[header + Header.kindAndSequence] & KIND_MASK];
  requireValid(handler !== undefined, "an unknown kind");
  return handler;
}

/** The ranks that some drivers join: those of the job, or those of a merge. */
export interface Scope {
  readonly rank: number;
  readonly size: number;
  readonly heap: Heap;
  /** A word for a peer to which packets could not be delivered. */
  readonly undelivered: Ref;
  /** The credits with which a rank lets its peers start. */
  windowOf(rank: number): number;
}

function scopeOfJob({ rank, size, heap, state, window }: Engine): Scope {
  return { rank, size, heap, undelivered: state + EngineState.undelivered, windowOf: () => window };
}

/** The engine as the drivers see it: it ties links to peers, and packets to their handlers. */
export class Switchboard implements DriverHost {
  readonly rank: number;
  readonly size: number;
  readonly heap: Heap;
  readonly events: EventSet;
  readonly #engine: Engine;
  readonly #firstId: number;
  readonly #scope: Scope;

  /** A link's peer has the id `firstId` plus its rank. */
  constructor(engine: Engine, firstId = 0, scope: Scope = scopeOfJob(engine)) {
    this.#firstId = firstId;
    this.#scope = scope;
    this.rank = scope.rank;
    this.size = scope.size;
    this.heap = scope.heap;
    this.events = engine.scheduler.events;
    this.#engine = engine;
  }

  obtainPeer(rank: number): Ref {
    return this.#engine.obtainPeer(this.#firstId + rank, this.#scope.windowOf(rank));
  }

  linked(link: Ref): void {
    const peer = words[link + Link.peer] = this.obtainPeer(words[link + Link.rank]);
    words[peer + Peer.openLinks]++;
    if (words[peer + Peer.link] !== NONE) return;
    words[peer + Peer.driver] = words[link + Link.driver];
    words[peer + Peer.link] = link;
    const engine = this.#engine;
    const route = engine.describeRoute(words[peer + Peer.id]) ?? engine.driverOf(peer).name;
    words[peer + Peer.route] = storeText(engine.heap, route);
  }

  received(link: Ref, header: Ref, payload: Ref, bytes: number): void {
    const engine = this.#engine;
    const peer = words[link + Link.peer];
    const expected = words[peer + Peer.received]++ << KIND_BITS;
    requireValid(
      (words[header + Header.kindAndSequence] & ~KIND_MASK) === expected,
      "out of order",
    );
    words[peer + Peer.credits] += words[header + Header.credits];
    words[peer + Peer.arrivalLink] = link;
    handlerOf(header).receive(engine, peer, header, payload, bytes);
  }

  placement(link: Ref, header: Ref, bytes: number): number {
    return handlerOf(header).place?.(this.#engine, words[link + Link.peer], header, bytes) ?? 0;
  }

  writable(link: Ref): void {
    drain(this.#engine, words[link + Link.peer]);
  }

  closed(link: Ref, reason: string, undelivered: boolean): void {
    const peer = words[link + Link.peer];
    if (undelivered) words[this.#scope.undelivered] = peer;
    if (--words[peer + Peer.openLinks] === 0 && words[peer + Peer.lost] === NONE) {
      losePeer(this.#engine, peer, reason);
    }
  }

  flushSoon(link: Ref): void {
    if (words[link + Link.flushQueued] !== 0) return;
    words[link + Link.flushQueued] = 1;
    words[link + Link.kind] = Task.FLUSH;
    this.#engine.scheduler.runSoon(link);
  }
}

defineLtask(Task.FLUSH, (engine, link) => {
  words[link + Link.flushQueued] = 0;
  const driver = engine.drivers[words[link + Link.driver]];
  driver.flush(link);
  driver.peeking?.deliverRest?.(link);
});
