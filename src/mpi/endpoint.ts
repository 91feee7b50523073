import type { Engine } from "../engine/engine.ts";
import { newRequest } from "../engine/records.ts";
import * as records from "../engine/records.ts";
import { CaneleError } from "../errors.ts";
import type { Ref } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import { loadAcquire } from "../memory/atomics.ts";
import { waitingClock } from "../memory/clock.ts";
import { Heap } from "../memory/heap.ts";
import { collect, dequeue, enqueue } from "../memory/lists.ts";
import * as duties from "../progress/duty.ts";
import { EventLoopWaiter } from "../progress/event_loop.ts";
import * as threadRecords from "../progress/threads.ts";
import { Waiter } from "../progress/waiter.ts";

const { Request } = records;
const { NONE, words } = arena;
const { Attention } = duties;
const { Thread } = threadRecords;

/** Who is on a channel. */
export interface ChannelMembers {
  readonly name: string;
  /** The job's ranks, in order. */
  readonly ranks: readonly number[];
  /** The peer id of each of them on this channel; null if that is its rank in the job. */
  readonly ids: Int32Array | null;
  /** This process's place among them, or -1. */
  readonly rank: number;
}

/** One step of a route: a driver, and the rank that it leads to. */
export interface Hop {
  readonly driver: string;
  readonly to: number;
}

/**
 * What an endpoint needs from the session around it. A process has one peer id for each way to it,
 * so ids from the rosters of different channels are compared through `processOf`.
 */
export interface Directory {
  /** The default one comes first. */
  readonly channels: readonly ChannelMembers[];
  /** The rank in the job of the process with this id. */
  processOf(id: number): number;
  /** The hops to a peer, as the job's ranks. Not with the lock held. */
  hopsTo(id: number): Hop[];
  /** Opens the way to a process, by its id, and returns its peer. Not with the lock held. */
  connect(id: number): Ref;
  /** A number that is the same exactly for the processes on one host. */
  hostOf(id: number): number;
  /** Says that an operation is about to fail for the loss of this process. */
  blame(id: number): void;
  /** Sends a copy of a descriptor to a process on this host. Returns whether it could. */
  giveDescriptor(id: number, key: number, fd: number): boolean;
  /** The descriptor that the process has given under `key` by now, or -1. The caller closes it. */
  takeDescriptor(id: number, key: number): number;
}

/** Told, on the thread that started a request, that it has ended. It must not throw. */
export interface Listener {
  /** `listen` sets it. */
  request: Ref;
  /** The listener owns the request again: it frees it, or starts it anew. */
  onEnd(request: Ref): void;
}

/** Marks a request, unless it is NONE, as waited for. Offers of the ring and `canele inspect` look. */
export function noteWait(request: Ref): void {
  if (request !== NONE) words[request + Request.awaitedAt] ||= waitingClock();
}

/** One of the program's threads, as it starts requests and waits for them. */
export class Endpoint {
  readonly engine: Engine;
  readonly directory: Directory;
  /** This thread's own heap, which needs no lock. */
  readonly heap: Heap;
  readonly waiter: Waiter;
  readonly eventLoop: EventLoopWaiter;
  /** Run as the session starts to close, while operations can still be started. */
  readonly beforeClose: Set<() => void> = new Set();
  /** Run once the thread has closed, to give back what it kept for later calls. */
  readonly afterClose: Set<() => void> = new Set();
  /** Until these settle, a session that was told to close goes on serving. */
  readonly holds: Set<Promise<unknown>> = new Set();
  /** Failures that the program has not looked at. They are reported at the end. */
  readonly unobserved: Set<unknown> = new Set();
  /** Buffers of blocking calls, which the collector could otherwise take while they are in use. */
  readonly pinned: unknown[] = [];
  closed = false;
  /** Windows that other ranks reach through this engine. A request may come for one at any time. */
  servedWindows = 0;
  readonly #listeners: (Listener | null)[] = [null];
  readonly #freeSlots: number[] = [];
  /** Requests taken from the inbox, since a listener may wait, and so come back here. */
  readonly #ended: Ref;
  #inFlight = 0;

  constructor(engine: Engine, directory: Directory) {
    this.engine = engine;
    this.directory = directory;
    this.waiter = new Waiter(engine.scheduler, engine.duty, engine.threads);
    this.eventLoop = new EventLoopWaiter(this.waiter, () => this.reap(), engine.observer);
    this.heap = new Heap(words[this.waiter.thread + Thread.heap]);
    this.#ended = this.waiter.thread + Thread.ended;
  }

  /** How many requests have a listener that has not been told yet. */
  get inFlight(): number {
    return this.#inFlight;
  }

  requireOpen(): void {
    if (this.closed) throw new CaneleError("closed", "The session has been closed");
  }

  /** The peer with this id. The first use connects to it, so not with the lock held. */
  peer(id: number): Ref {
    const peer = this.engine.peer(id);
    return peer !== NONE ? peer : this.directory.connect(id);
  }

  /** A request that ends on this thread. Any thread may end it, with `engine.complete`. */
  newRequest(): Ref {
    return newRequest(this.heap, this.waiter.thread);
  }

  freeRequest(request: Ref): void {
    this.heap.free(request, Request.WORDS);
  }

  /** Starts a request as an ltask of this kind, and blocks until it has ended. */
  run(request: Ref, kind: number): void {
    words[request + Request.kind] = kind;
    this.engine.scheduler.submit(request);
    this.waitFor(request);
  }

  /** Blocks until a request with no listener has ended. Other requests' listeners run meanwhile. */
  waitFor(request: Ref): void {
    while (loadAcquire(request + Request.done) === 0) {
      noteWait(request);
      words[this.waiter.thread + Thread.blockedOn] = request;
      this.waiter.block(request + Request.done);
      this.reap();
    }
    this.leave();
  }

  /** Blocks until some listener has been told. The caller hopes for `request`, unless it is NONE. */
  waitForAny(request: Ref): void {
    if (words[this.#ended] === NONE && !this.waiter.isSet(this.waiter.inbox)) {
      noteWait(request);
      words[this.waiter.thread + Thread.blockedOn] = request;
      this.waiter.block(this.waiter.inbox);
    }
    this.reap();
  }

  /** Has `listener` told when the request ends, and keeps it alive until then. Before the start. */
  listen(request: Ref, listener: Listener): void {
    const slot = this.#freeSlots.pop() ?? this.#listeners.length;
    this.#listeners[slot] = listener;
    listener.request = request;
    words[request + Request.listener] = slot;
    this.#inFlight++;
  }

  /** Starts a request as an ltask of this kind, to go on in the background. */
  start(request: Ref, kind: number, listener: Listener): void {
    this.listen(request, listener);
    words[request + Request.kind] = kind;
    this.engine.scheduler.submit(request);
    this.reap();
    this.leave();
  }

  /** Goes before every return to the program: what is unfinished passes to the background. */
  leave(): void {
    if (this.#inFlight + this.servedWindows > 0 || this.engine.scheduler.hasLtasks) {
      this.waiter.handOver();
    }
  }

  /** One round of progress that never waits. */
  poll(): void {
    if (!this.closed) this.waiter.pollOnce();
    this.reap();
  }

  /** Tells the listeners of the requests that have ended. */
  reap(): void {
    const ended = this.#ended;
    if (words[this.waiter.inbox] !== NONE) {
      for (let request = collect(this.waiter.inbox); request !== NONE;) {
        const next = words[request];
        enqueue(ended, request);
        request = next;
      }
    }
    for (let request = dequeue(ended); request !== NONE; request = dequeue(ended)) {
      const slot = words[request + Request.listener];
      const listener = this.#listeners[slot]!;
      this.#listeners[slot] = null;
      this.#freeSlots.push(slot);
      if (--this.#inFlight === 0) this.#attend();
      listener.onEnd(request);
    }
  }

  /** With nothing left in flight, the idle threads have nothing to report. */
  #attend(): void {
    const attention = this.engine.duty.state;
    if (this.servedWindows > 0) this.engine.duty.leaveUnattended();
    else if (words[attention + Attention.shared] === 0) words[attention + Attention.unattended] = 0;
  }
}
