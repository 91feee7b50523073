// Closing is written as steps with pauses between them, so that it can run both as a promise and,
// when the program ends without it, while blocking.
import { signalEventFd } from "../../ffi/descriptors.ts";
import { libc } from "../../ffi/libc.ts";
import { EngineState } from "../engine/engine.ts";
import { beginLeaving, hasDeliveredAll, losePeers, windUp } from "../engine/parting.ts";
import { Peer, Request } from "../engine/records.ts";
import { CaneleError } from "../errors.ts";
import { NONE, words } from "../memory/arena.ts";
import { compareExchange } from "../memory/atomics.ts";
import { now } from "../memory/clock.ts";
import { loadText } from "../memory/text.ts";
import { dropSpareTemporary } from "../mpi/collectives/temporaries.ts";
import type { Endpoint } from "../mpi/endpoint.ts";
import { Attention, type Duty, WorkerState } from "../progress/duty.ts";
import { MergeState } from "./merging/state.ts";
import type { Runtime } from "./runtime.ts";

/** Each `yield` is a pause. */
export type Closing = Generator<void, void, void>;

/** Most of what closing waits for comes sooner than a timer could. */
const SPIN_MICROSECONDS = 500;
const PAUSE_MILLISECONDS = 1;

export async function runClosing(closing: Closing): Promise<void> {
  while (!closing.next().done) await new Promise((wake) => setTimeout(wake, PAUSE_MILLISECONDS));
}

export function runClosingSync(closing: Closing): void {
  while (!closing.next().done) libc.usleep(PAUSE_MILLISECONDS * 1000);
}

export function* pollUntil(endpoint: Endpoint, isOver: () => boolean): Closing {
  for (let since = now(); !isOver();) {
    if (endpoint.engine.scheduler.pollEverything()) since = now();
    else if (now() - since > SPIN_MICROSECONDS) yield;
    else libc.sched_yield();
    endpoint.reap();
    endpoint.leave();
  }
  endpoint.reap();
}

function refuseNewOperations(endpoint: Endpoint): void {
  for (const hook of endpoint.beforeClose) hook();
  endpoint.closed = true;
}

function reportUnobserved(endpoint: Endpoint): void {
  for (const error of endpoint.unobserved) {
    const text = error instanceof Error ? error.message : error;
    console.error(`Canelé, rank ${endpoint.engine.rank}: an operation was never awaited: ${text}`);
  }
  endpoint.unobserved.clear();
}

/** An attached thread leaves: it finishes what it started, and the others carry on. */
export function* leaveAsThread(endpoint: Endpoint, partings: Iterable<Closing>): Closing {
  const { engine, waiter } = endpoint;
  refuseNewOperations(endpoint);
  engine.scheduler.exclusively(() =>
    windUp(engine, (request) => words[request + Request.owner] === waiter.thread)
  );
  yield* pollUntil(endpoint, () => endpoint.inFlight === 0);
  for (const parting of partings) yield* parting;
  reportUnobserved(endpoint);
}

/** With the lock held. The scheduler goes on while the process is a gateway between two jobs. */
export function tryToStop({ engine, drivers, bridges, handle }: Runtime): boolean {
  if (!hasDeliveredAll(engine, drivers)) return false;
  if (bridges?.tryToCloseAll() === false) {
    words[handle.merges + MergeState.retired] = 1;
    losePeers(engine, engine.peers(), "the session has been closed");
  } else engine.scheduler.stop();
  for (const driver of drivers) driver.close();
  return true;
}

/** Blocks until no merge needs this process as its gateway. */
export function outlastMerges({ engine: { scheduler }, bridges }: Runtime): void {
  while (bridges && !scheduler.exclusively(() => bridges.tryToCloseAll())) {
    if (!scheduler.pollEverything()) libc.usleep(PAUSE_MILLISECONDS * 1000);
  }
}

/** Ends the progress threads, once the scheduler has stopped. */
export function* dismissWorker(duty: Duty): Closing {
  if (!duty.background) return;
  duty.stopIdleThreads();
  signalEventFd(duty.handle.wakeFd);
  compareExchange(duty.state + Attention.worker, WorkerState.ABSENT, WorkerState.ENDED);
  for (const since = now(); duty.workerRuns;) {
    if (now() - since > SPIN_MICROSECONDS) yield;
    else libc.sched_yield();
  }
}

/**
 * The process leaves the job. It throws, once it has, if some message could not be delivered.
 * A gateway has a last step of its own, which leaves the scheduler running.
 */
export function* leaveJob(endpoint: Endpoint, runtime: Runtime, tryToLeave = tryToStop): Closing {
  const { engine } = endpoint;
  const { scheduler, duty } = engine;
  refuseNewOperations(endpoint);
  scheduler.exclusively(() => beginLeaving(engine));
  yield* pollUntil(
    endpoint,
    () =>
      scheduler.exclusively(() =>
        !scheduler.hasLtasks && runtime.bridges?.tryToRetireAll() !== false && tryToLeave(runtime)
      ),
  );
  if (scheduler.stopped) yield* dismissWorker(duty);
  else duty.leaveUnattended();
  endpoint.reap();
  reportUnobserved(endpoint);
  const peer = words[engine.state + EngineState.undelivered];
  if (peer === NONE) return;
  const id = endpoint.directory.processOf(words[peer + Peer.id]);
  const message = `Cannot deliver what was sent to rank ${id}: ${
    loadText(words[peer + Peer.lost])
  }`;
  throw new CaneleError("peer-lost", message, { rank: engine.rank, peer: id });
}

/** Gives back a closed thread's record, and after the last thread, the session's descriptors. */
export async function releaseThread(endpoint: Endpoint): Promise<void> {
  const { scheduler, duty, threads } = endpoint.engine;
  for (const hook of endpoint.afterClose) hook();
  dropSpareTemporary();
  scheduler.exclusively(() => threads.wake(endpoint.waiter.thread));
  await endpoint.eventLoop.sleep;
  scheduler.exclusively(() => {
    threads.remove(endpoint.waiter.thread);
    if (!scheduler.stopped || words[duty.state + Attention.shared] !== 0) return;
    threads.close();
    duty.close();
    libc.close(scheduler.events.fd);
  });
}
