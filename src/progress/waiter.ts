// The explicit polling point: a waiting thread polls for a bounded time, and then sleeps.
import { clearCounterFd, pollReported, pollSet } from "../../ffi/descriptors.ts";
import { libc } from "../../ffi/libc.ts";
import type { Ref } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import { compareExchange, exchange, loadAcquire, pause } from "../memory/atomics.ts";
import { now } from "../memory/clock.ts";
import type { Duty } from "./duty.ts";
import * as duties from "./duty.ts";
import type { Scheduler } from "./scheduler.ts";
import type { Threads } from "./threads.ts";
import * as threadRecords from "./threads.ts";

const { NONE, words } = arena;
const { Attention } = duties;
const { Bed, BedState, Thread } = threadRecords;

const BURST_POLLS = 64;
const CROWDED_BURST_POLLS = 8;
/** Bursts between two looks at the descriptors. */
const BURSTS_PER_EVENTS = 4;
/** A thread that never has to wait in earnest still looks at everything this often. */
const SHORTCUTS_PER_POLL = 1024;
const SOCKET_WAITS_PER_POLL = 16;

// In microseconds.
const LEADER_SPIN = 1000;
const FOLLOWER_SPIN = 10;
const YIELD_PERIOD = 50;
/** A yield this long went to a thread that computes. Sleeping is better then: a wake-up preempts. */
const LOST_SLICE = 1000;
const SHY_SPIN = 300;
const SHY_PERIOD = 20_000;
/** A yield this long let another thread run: perhaps a rank in another container on this machine. */
const HANDOVER = 4;
const SHARED_PERIOD = 500;

/** Waits, for one thread, until a word or the thread's inbox is not zero. */
export class Waiter {
  readonly thread: Ref;
  readonly inbox: Ref;
  /** Called before the thread sleeps. Each may end what the thread waits for. */
  readonly beforeSleep: Set<(blocking: boolean) => void> = new Set();
  readonly #scheduler: Scheduler;
  readonly #duty: Duty;
  readonly #threads: Threads;
  readonly #attention: Ref;
  readonly #blockingSet: Int32Array<ArrayBuffer>;
  #leading = false;
  #eventLoopWatches = false;
  #burstPolls = BURST_POLLS;
  #bursts = 0;
  #shortcuts = 0;
  #socketWaits = 0;
  #quietSince = 0;
  #yieldedAt = 0;
  #shyUntil = 0;
  #sharedUntil = 0;

  constructor(scheduler: Scheduler, duty: Duty, threads: Threads) {
    this.#scheduler = scheduler;
    this.#duty = duty;
    this.#threads = threads;
    this.#attention = duty.state;
    this.thread = threads.create();
    this.inbox = this.thread + Thread.inbox;
    this.#blockingSet = this.#pollSetOf(this.thread + Thread.blockingBed);
  }

  isSet(word: number): boolean {
    return (loadAcquire(word) | loadAcquire(this.inbox)) !== 0;
  }

  /** Blocks until `word` or the inbox is set. */
  block(word: number): void {
    this.enter();
    this.#quietSince = 0;
    while (!this.isSet(word)) {
      if (!this.spin(word)) this.#sleep(word);
    }
    this.leave();
  }

  /** Starts waiting. One thread at a time leads, so that many waiters do not fight for the lock. */
  enter(): void {
    const attention = this.#attention;
    words[attention + Attention.activity]++;
    if (words[attention + Attention.shared] === 0) {
      words[attention + Attention.leader] = this.thread;
      this.#leading = true;
    } else {
      this.#leading = words[attention + Attention.leader] === NONE &&
        compareExchange(attention + Attention.leader, NONE, this.thread) === NONE;
      this.#threads.wokeAnother = false;
    }
    if (this.#leading && words[attention + Attention.delegated] !== 0) this.#reclaim();
  }

  leave(): void {
    this.#resign();
    if (words[this.#attention + Attention.sleepers] !== 0) this.handOver();
  }

  /** Gives the next `spin` its whole time again. */
  restartSpin(): void {
    this.#quietSince = 0;
  }

  /** Polls for a few microseconds. Returns false once it is time to sleep. */
  spin(word: number): boolean {
    for (let polls = this.#burstPolls; polls > 0; polls--) {
      if (this.#leading && this.#scheduler.poll()) return this.#afterProgress(word);
      if (this.isSet(word)) return true;
      pause();
    }
    return this.#afterQuietBurst();
  }

  /** One round of polling that never waits. */
  pollOnce(): void {
    this.#scheduler.pollEverything();
    if (this.#scheduler.hasLtasks) this.handOver();
  }

  /** Follows a wait that looked at one link alone, without the lock. */
  countShortcut(): void {
    this.#shortcuts = (this.#shortcuts + 1) & (SHORTCUTS_PER_POLL - 1);
    if (this.#shortcuts === 0) this.pollOnce();
  }

  /** Like `leave`, after a wait that read only some sockets. It is slow, so the rest get a turn soon. */
  leaveSockets(): void {
    this.leave();
    this.#socketWaits = (this.#socketWaits + 1) % SOCKET_WAITS_PER_POLL;
    if (this.#socketWaits === 0) this.pollOnce();
  }

  /** Leaves what is unfinished to the Worker or, without one, to the threads that sleep. */
  handOver(): void {
    this.#duty.leaveUnattended();
    if (this.#duty.workerRuns || !this.#scheduler.hasLtasks) return;
    this.#scheduler.exclusively(() => this.#threads.wakeAll());
  }

  /** Lies down in the event loop's bed, and returns false if there is work to do instead. */
  prepareEventLoopSleep(): boolean {
    // The thread may compute while its event loop waits, so it is no use as a watcher.
    this.#eventLoopWatches = !this.#duty.workerRuns;
    return this.#lieDown(this.thread + Thread.eventLoopBed, this.inbox, this.#eventLoopWatches);
  }

  /** Resolves to whether it was woken within the time, which may be -1. It keeps the process alive. */
  async sleepInEventLoop(milliseconds: number): Promise<boolean> {
    const bed = this.thread + Thread.eventLoopBed;
    const set = this.#pollSetOf(bed);
    const ready = await libc.pollOffThread(set, this.#eventLoopWatches ? 2n : 1n, milliseconds);
    this.#getUp(bed, set);
    return ready !== 0;
  }

  #afterProgress(word: number): boolean {
    this.#quietSince = 0;
    // With too few cores, the thread just woken needs this one's, and will lead next.
    return !this.#threads.wokeAnother || !this.#duty.crowded || this.isSet(word);
  }

  #afterQuietBurst(): boolean {
    if (!this.#leading) this.enter();
    const time = now();
    const crowded = this.#duty.crowded || time < this.#sharedUntil;
    this.#burstPolls = crowded ? CROWDED_BURST_POLLS : BURST_POLLS;
    if (this.#quietSince === 0) this.#quietSince = this.#yieldedAt = time;
    const quiet = time - this.#quietSince;
    if (!this.#leading) return !crowded && quiet < FOLLOWER_SPIN;

    words[this.#attention + Attention.activity]++;
    if (words[this.#attention + Attention.delegated] !== 0) this.#reclaim();
    const scheduler = this.#scheduler;
    const thorough = ++this.#bursts % BURSTS_PER_EVENTS === 0;
    if (thorough ? scheduler.pollEverything() : scheduler.sweepQueues()) {
      this.#quietSince = 0;
      return true;
    }
    if (time < this.#shyUntil) return !this.#duty.ranksShareCpus && quiet < SHY_SPIN;
    // This thread may have preempted the Worker half-way through the very thing that it waits for.
    if (words[this.#attention + Attention.working] !== 0) libc.sched_yield();
    else if (crowded || time - this.#yieldedAt >= YIELD_PERIOD) this.#yield();
    return quiet < LEADER_SPIN;
  }

  /** Lets other threads have the core, and learns from how long they keep it. */
  #yield(): void {
    const idleTurns = words[this.#attention + Attention.idleTurns];
    const start = now();
    libc.sched_yield();
    const end = this.#yieldedAt = now();
    // An idle thread takes any core that is offered, which shows nothing.
    const wanted = words[this.#attention + Attention.idleTurns] === idleTurns;
    if (end - start > LOST_SLICE) this.#shyUntil = end + SHY_PERIOD;
    else if (end - start > HANDOVER && wanted) this.#sharedUntil = end + SHARED_PERIOD;
  }

  #sleep(word: number): void {
    const bed = this.thread + Thread.blockingBed;
    // A lone thread watches the descriptors itself, which saves a hand-off from the Worker.
    const watch = !this.#duty.workerRuns || words[this.#attention + Attention.threads] === 1;
    if (words[this.#attention + Attention.threads] > 1 || !watch) this.#resign();
    if (this.#lieDown(bed, word, watch)) {
      libc.poll(this.#blockingSet, watch ? 2n : 1n, -1);
      this.#getUp(bed, this.#blockingSet);
    }
    this.#quietSince = 0;
    if (!this.#leading && !this.isSet(word)) this.enter();
    this.#threads.wokeAnother = false;
    if (!this.isSet(word)) this.#scheduler.pollEverything();
  }

  #lieDown(bed: Ref, word: number, watch: boolean): boolean {
    const duty = this.#duty;
    const nudges = loadAcquire(this.#attention + Attention.nudges);
    for (const hook of this.beforeSleep) hook(bed === this.thread + Thread.blockingBed);
    return this.#scheduler.exclusively(() => {
      if (this.isSet(word) || words[this.#attention + Attention.nudges] !== nudges) return false;
      if (watch && duty.workerRuns) {
        duty.reclaim();
        words[this.#attention + Attention.unattended] = 0;
      }
      this.#threads.lieDown(bed, watch ? BedState.WATCHING : BedState.ASLEEP);
      if (watch ? duty.arm() : this.#findMinder()) {
        this.#threads.getUp(bed);
        return false;
      }
      return true;
    });
  }

  /** Makes sure that someone polls while this thread sleeps. Returns true if there is work now. */
  #findMinder(): boolean {
    const attention = this.#attention;
    // The fence pairs with the one in `#resign`: a leader that leaves sees this sleeper.
    const leader = compareExchange(attention + Attention.leader, NONE, NONE);
    if (leader === NONE && !this.#threads.wokeAnother) return this.#duty.delegate();
    this.#duty.leaveUnattended();
    return false;
  }

  #getUp(bed: Ref, set: Int32Array): void {
    if (pollReported(set, 0)) clearCounterFd(words[bed + Bed.fd]);
    const watched = this.#leading || !this.#duty.workerRuns;
    if (words[bed + Bed.state] === BedState.EMPTY && !watched) return;
    this.#scheduler.exclusively(() => {
      this.#threads.getUp(bed);
      if (watched) this.#duty.reclaim();
    });
  }

  #reclaim(): void {
    if (!this.#scheduler.tryAcquire()) return;
    this.#duty.reclaim();
    this.#scheduler.release();
  }

  #resign(): void {
    if (!this.#leading) return;
    this.#leading = false;
    const leader = this.#attention + Attention.leader;
    if (words[this.#attention + Attention.shared] === 0) words[leader] = NONE;
    else exchange(leader, NONE);
  }

  #pollSetOf(bed: Ref): Int32Array<ArrayBuffer> {
    return pollSet(words[bed + Bed.fd], this.#scheduler.events.fd);
  }
}
