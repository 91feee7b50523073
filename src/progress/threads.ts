// The program's threads, and how one is told that something of its own has ended.
import { openEventFd } from "../../ffi/descriptors.ts";
import { libc } from "../../ffi/libc.ts";
import { carve, NONE, type Ref, words } from "../memory/arena.ts";
import { Heap } from "../memory/heap.ts";
import { QUEUE_WORDS } from "../memory/lists.ts";
import { THIS_THREAD } from "../memory/lock.ts";
import { record } from "../memory/record.ts";
import { Attention, type Duty } from "./duty.ts";
import type { Scheduler } from "./scheduler.ts";

/** A place to sleep. Its state changes under the lock. */
export const Bed = record({ state: "int", fd: "int" });
export const BedState = { EMPTY: 0, ASLEEP: 1, WATCHING: 2 } as const;

/** A thread has two beds, since it may block while its event loop is waiting too. */
export const Thread = record({
  next: "int",
  inUse: "int",
  /** The kernel's id for it. */
  id: "int",
  /** While it blocks: the request that it waits for, or NONE if any will do. */
  blockedOn: "int",
  heap: "int",
  blockingBed: Bed.WORDS,
  eventLoopBed: Bed.WORDS,
  /** The thread's own queue of what it has taken from the inbox. */
  ended: QUEUE_WORDS,
  /** A mailbox of the records that have ended. */
  inbox: "line",
});
const BEDS = [Thread.blockingBed, Thread.eventLoopBed];

/** The list of threads. All calls but `create` are made with the lock held. */
export class Threads {
  /** Set when this thread wakes one that blocks. */
  wokeAnother = false;
  readonly #state: Ref;
  readonly #scheduler: Scheduler;

  constructor(duty: Duty, scheduler: Scheduler) {
    this.#state = duty.state;
    this.#scheduler = scheduler;
  }

  /** Registers the calling thread. It inherits the record and heap of one that has left. */
  create(): Ref {
    return this.#scheduler.exclusively(() => {
      const thread = this.#all().find((known) => words[known + Thread.inUse] === 0) ?? this.#add();
      words[thread + Thread.inUse] = 1;
      words[thread + Thread.id] = THIS_THREAD;
      words[this.#state + Attention.threads]++;
      return thread;
    });
  }

  /** The descriptors stay with the record, since a signal may still be on its way to them. */
  remove(thread: Ref): void {
    words[thread + Thread.inUse] = 0;
    words[this.#state + Attention.threads]--;
  }

  /** Only once no other thread is left. */
  close(): void {
    for (const thread of this.#all()) {
      for (const bed of BEDS) libc.close(words[thread + bed + Bed.fd]);
    }
  }

  lieDown(bed: Ref, state: number): void {
    this.getUp(bed);
    words[bed + Bed.state] = state;
    words[this.#state + Attention.sleepers]++;
    if (state === BedState.WATCHING) words[this.#state + Attention.watchers]++;
  }

  getUp(bed: Ref): void {
    const state = words[bed + Bed.state];
    if (state === BedState.EMPTY) return;
    words[bed + Bed.state] = BedState.EMPTY;
    words[this.#state + Attention.sleepers]--;
    if (state === BedState.WATCHING) words[this.#state + Attention.watchers]--;
  }

  /** Wakes this thread alone, and costs a system call only if it sleeps. */
  wake(thread: Ref): void {
    if (words[this.#state + Attention.sleepers] === 0) return;
    if (this.#wakeBed(thread + Thread.blockingBed)) this.wokeAnother = true;
    this.#wakeBed(thread + Thread.eventLoopBed);
  }

  wakeAll(): void {
    words[this.#state + Attention.nudges]++;
    for (const thread of this.#all()) this.wake(thread);
  }

  #wakeBed(bed: Ref): boolean {
    if (words[bed + Bed.state] === BedState.EMPTY) return false;
    this.#scheduler.signalSoon(words[bed + Bed.fd]);
    this.getUp(bed);
    return true;
  }

  #add(): Ref {
    const thread = carve(Thread.WORDS);
    words[thread + Thread.heap] = new Heap().state;
    for (const bed of BEDS) words[thread + bed + Bed.fd] = openEventFd();
    words[thread + Thread.next] = words[this.#state + Attention.firstThread];
    words[this.#state + Attention.firstThread] = thread;
    return thread;
  }

  #all(): Ref[] {
    const threads: Ref[] = [];
    let thread = words[this.#state + Attention.firstThread];
    for (; thread !== NONE; thread = words[thread + Thread.next]) threads.push(thread);
    return threads;
  }
}
