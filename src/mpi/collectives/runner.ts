// Starts the collectives of one communicator from one thread, and collects their results.
import { bufferAt } from "../../../ffi/library.ts";
import { Span } from "../../datatypes/data.ts";
import type { TypedArray } from "../../datatypes/element.ts";
import * as engineRecords from "../../engine/records.ts";
import type { Ref } from "../../memory/arena.ts";
import * as arena from "../../memory/arena.ts";
import { addressOf, copy, freeNative, tryAllocateNative } from "../../memory/native.ts";
import * as duties from "../../progress/duty.ts";
import type { Endpoint, Listener } from "../endpoint.ts";
import { Operation, type Pending } from "../pending.ts";
import type { Roster } from "../roster.ts";
import { barrier } from "./algorithms/barrier.ts";
import { scheduleError } from "./explain.ts";
import { sendNotice } from "./faults.ts";
import { Hosts } from "./hosts.ts";
import { enrol, findLedger, freeLedger } from "./ledger.ts";
import * as localSteps from "./local_steps.ts";
import { Plan, Slot } from "./plan.ts";
import { Program, ProgramCache } from "./program.ts";
import * as records from "./records.ts";
import { hasFailed } from "./schedule.ts";
import { SilentWaits } from "./silent_waits.ts";
import { Sprint } from "./sprint.ts";
import { returnTemporary, takeTemporary, type Temporary } from "./temporaries.ts";
import { applyUserOperator, type UserOp } from "./user_operator.ts";

const { Failure, Request } = engineRecords;
const { addressOfWord, getWide, NONE, setWide, words } = arena;
const { Attention } = duties;
const { bufferOf } = localSteps;
const { Buffer, COLLECTIVE_CONTEXT, CollectiveTask, Fault, Schedule, Trouble } = records;

let checking: boolean | undefined;

function setBuffer(schedule: Ref, slot: number, span: Span): void {
  const buffer = bufferOf(schedule, slot);
  setWide(buffer + Buffer.address, span.address);
  words[buffer + Buffer.layout] = span.layout;
}

function setTemporary(schedule: Ref, address: number): void {
  setWide(bufferOf(schedule, Slot.TEMPORARY) + Buffer.address, address);
  words[bufferOf(schedule, Slot.TEMPORARY) + Buffer.layout] = NONE;
}

/** A call in the background. It keeps its buffers alive, and runs its user's operator. */
class Call<T> extends Operation<T> implements Listener {
  buffers: unknown = null;
  operator: UserOp<TypedArray> | null = null;
  /** Makes the result from the parcel. */
  read: ((parcel: Uint8Array) => T) | null = null;
  readonly #runner: Runner;
  readonly #program: Program;
  #thrown: unknown;

  constructor(runner: Runner, program: Program) {
    super(runner.endpoint);
    this.#runner = runner;
    this.#program = program;
  }

  onEnd(schedule: Ref): void {
    if (words[schedule + Schedule.away] !== 0) return this.#applyOperator(schedule);
    if (this.operator !== null) this.endpoint.eventLoop.release();
    const parcel = getWide(schedule + Schedule.parcel);
    const bytes = getWide(schedule + Schedule.parcelBytes);
    this.buffers = null;
    let result: T | undefined;
    try {
      this.#runner.conclude(schedule, this.#program, this.#thrown);
      result = this.read?.(
        new Uint8Array(bytes === 0 ? new ArrayBuffer(0) : bufferAt(parcel, bytes)),
      );
    } catch (error) {
      return this.reject(error);
    } finally {
      if (parcel !== 0) freeNative(parcel);
    }
    this.resolve(result!);
  }

  #applyOperator(schedule: Ref): void {
    words[schedule + Request.kind] = CollectiveTask.RESUME;
    try {
      applyUserOperator(schedule, this.operator!);
    } catch (error) {
      this.#thrown = error;
      words[schedule + Request.kind] = CollectiveTask.OPERATOR_THREW;
    }
    this.endpoint.listen(schedule, this);
    this.endpoint.engine.scheduler.submit(schedule);
    this.endpoint.leave();
  }
}

export class Runner {
  readonly endpoint: Endpoint;
  readonly roster: Roster;
  readonly cache: ProgramCache = new ProgramCache();
  /** Where the buffers of the call that is being made lie. */
  readonly data: Span = new Span();
  readonly into: Span = new Span();
  readonly #temporaries = new Map<Ref, Temporary>();
  readonly #silentWaits: SilentWaits;
  #hosts: Hosts | null = null;
  #ledger: Ref = NONE;

  constructor(endpoint: Endpoint, roster: Roster) {
    this.endpoint = endpoint;
    this.roster = roster;
    this.#silentWaits = new SilentWaits(endpoint);
  }

  requireUsable(): void {
    this.endpoint.requireOpen();
    this.roster.requireLive();
  }

  /** Makes a program for the call with this signature, from the steps that `record` adds. */
  compile(call: number, size: number, record: (plan: Plan, hosts: Hosts) => void): Program {
    const hosts = this.#hosts ?? this.#open();
    const plan = new Plan();
    // A barrier's steps do not depend on the call, so its messages bring any two signatures
    // together. The second one holds every rank until all have seen their data.
    checking ??= Deno.env.get("CANELE_CHECK") === "1";
    if (checking) barrier(plan, hosts);
    plan.phase(() => record(plan, hosts));
    if (checking) barrier(plan, hosts);
    return new Program(this.endpoint, this.roster, plan, call, size);
  }

  /** Runs a program over `data` and `into`, which have no layout, and blocks until it has ended. */
  run(program: Program, data: unknown, into: unknown): void {
    const { engine, waiter } = this.endpoint;
    const sprint = program.sprint ?? this.#newSprint(program);
    if (sprint === null || !engine.scheduler.tryAcquire()) return this.#submit(program, data, into);
    const schedule = program.idleSchedule ||= this.#allocate(program);
    this.#setBuffers(schedule);
    const attention = engine.duty.state;
    words[attention + Attention.activity]++;
    // Only the ordinary wait takes the sources back from the Worker, or serves other threads.
    const patient = words[attention + Attention.delegated] === 0 &&
      words[attention + Attention.threads] === 1;
    // The Worker's timer disturbs a leader less.
    const leads = patient && sprint.reads;
    if (leads) waiter.enter();
    if (!sprint.run(schedule, patient)) return this.#goOn(program, schedule, data, into);
    engine.scheduler.release();
    if (sprint.reads) waiter.leaveSockets();
    else waiter.countShortcut();
  }

  #newSprint(program: Program): Sprint | null {
    const { short, firstStep, call, size } = program;
    if (!short) return null;
    return program.sprint = new Sprint(this.endpoint, this.#ledger, firstStep, call, size);
  }

  #submit(program: Program, data: unknown, into: unknown): void {
    const schedule = this.#newSchedule(program);
    words[schedule + Request.kind] = CollectiveTask.START;
    this.endpoint.engine.scheduler.submit(schedule);
    this.#waitFor(schedule, program, data, into);
  }

  /** With the lock held: starts a schedule where its sprint has stopped. */
  #goOn(program: Program, schedule: Ref, data: unknown, into: unknown): void {
    const { engine, waiter } = this.endpoint;
    program.idleSchedule = NONE;
    program.hold();
    this.#silentWaits.watch(schedule, program);
    words[schedule + Request.kind] = CollectiveTask.START;
    engine.scheduler.runSoon(schedule);
    engine.scheduler.release();
    waiter.leave();
    this.#waitFor(schedule, program, data, into);
  }

  #waitFor(schedule: Ref, program: Program, data: unknown, into: unknown): void {
    const { endpoint } = this;
    endpoint.pinned.push(data, into);
    endpoint.waitFor(schedule);
    endpoint.pinned.pop();
    endpoint.pinned.pop();
    this.conclude(schedule, program, undefined);
  }

  /** Starts a program over `data` and `into`, whose memory `buffers` keeps alive. */
  start(
    program: Program,
    buffers: unknown,
    operator: UserOp<TypedArray> | null = null,
  ): Pending<void> {
    const call = new Call<void>(this, program);
    call.buffers = buffers;
    call.operator = operator;
    // The operator needs this thread even if the program is awaiting something else.
    if (operator !== null) this.endpoint.eventLoop.retain();
    this.endpoint.start(this.#newSchedule(program), CollectiveTask.START, call);
    return call;
  }

  /** Starts a program whose parcel begins as `own`. `read` gets the one that it ends with. */
  startWithParcel<T>(
    program: Program,
    buffers: unknown,
    own: Uint8Array | null,
    read: (parcel: Uint8Array) => T,
  ): Pending<T> {
    const call = new Call<T>(this, program);
    call.buffers = buffers;
    call.read = read;
    const schedule = this.#newSchedule(program);
    const parcel = own === null ? 0 : tryAllocateNative(own.length);
    if (parcel !== 0) {
      copy(parcel, addressOf(own!), own!.length);
      setWide(schedule + Schedule.parcel, parcel);
      setWide(schedule + Schedule.parcelBytes, own!.length);
    } else if (own !== null) {
      words[schedule + Request.failure] = Failure.NO_MEMORY;
    }
    this.endpoint.start(schedule, CollectiveTask.START, call);
    return call;
  }

  /** Frees a schedule that has ended, and throws if it failed. */
  conclude(schedule: Ref, program: Program, thrown: unknown): void {
    const error = hasFailed(schedule) ? this.#report(schedule, thrown) : null;
    if (program.nativeBytes !== 0) this.#returnTemporary(schedule);
    this.#silentWaits.forget(schedule, program);
    this.endpoint.heap.free(schedule, program.scheduleWords);
    program.release();
    if (error !== null) throw error;
  }

  /** Calls that are running go on. */
  free(): void {
    const { engine } = this.endpoint;
    const context = this.roster.context + COLLECTIVE_CONTEXT;
    this.#clearCache();
    this.endpoint.afterClose.delete(this.#clearCache);
    engine.scheduler.exclusively(() => freeLedger(engine, findLedger(engine, context)));
  }

  readonly #clearCache = (): void => this.cache.clear();

  #open(): Hosts {
    this.endpoint.afterClose.add(this.#clearCache);
    const { endpoint: { engine, directory }, roster } = this;
    const ranks = Array.from({ length: roster.size }, (_, rank) => rank);
    const contexts = ranks.map((rank) => roster.contextOf(rank) + COLLECTIVE_CONTEXT);
    engine.scheduler.exclusively(() => {
      this.#ledger = findLedger(engine, contexts[roster.rank]);
      enrol(engine, this.#ledger, roster.rank, contexts);
    });
    const hosts = ranks.map((rank) => roster.hostOf(rank, directory));
    return this.#hosts = new Hosts(roster.rank, hosts);
  }

  #newSchedule(program: Program): Ref {
    const schedule = this.#allocate(program);
    program.hold();
    this.#setBuffers(schedule);
    if (program.nativeBytes !== 0) this.#takeTemporary(schedule, program.nativeBytes);
    this.#silentWaits.watch(schedule, program);
    return schedule;
  }

  #setBuffers(schedule: Ref): void {
    setBuffer(schedule, Slot.DATA, this.data);
    setBuffer(schedule, Slot.INTO, this.into);
  }

  #allocate(program: Program): Ref {
    const { endpoint } = this;
    const schedule = endpoint.heap.allocate(program.scheduleWords);
    words[schedule + Request.done] = 0;
    words[schedule + Request.owner] = endpoint.waiter.thread;
    words[schedule + Request.listener] = 0;
    words[schedule + Request.continuation] = 0;
    words[schedule + Request.failure] = Failure.NONE;
    words[schedule + Request.awaitedAt] = 0;
    words[schedule + Schedule.ledger] = this.#ledger;
    words[schedule + Schedule.call] = program.call;
    words[schedule + Schedule.size] = program.size;
    words[schedule + Schedule.firstStep] = words[schedule + Schedule.step] = program.firstStep;
    words[schedule + Schedule.started] = words[schedule + Schedule.unfinished] = 0;
    words[schedule + Schedule.away] = 0;
    words[schedule + Schedule.fault + Fault.failure] = Failure.NONE;
    setWide(schedule + Schedule.parcel, 0);
    setWide(schedule + Schedule.parcelBytes, 0);
    setTemporary(schedule, addressOfWord(schedule + program.inlineTemporary));
    return schedule;
  }

  /** Without memory the call still starts, to fail at once and tell the other ranks. */
  #takeTemporary(schedule: Ref, bytes: number): void {
    const temporary = takeTemporary(bytes);
    if (temporary === null) words[schedule + Request.failure] = Failure.NO_MEMORY;
    else {
      this.#temporaries.set(schedule, temporary);
      setTemporary(schedule, temporary.address);
    }
  }

  #returnTemporary(schedule: Ref): void {
    const temporary = this.#temporaries.get(schedule);
    this.#temporaries.delete(schedule);
    if (temporary !== undefined) returnTemporary(temporary);
  }

  #report(schedule: Ref, thrown: unknown): Error {
    const fault = schedule + Schedule.fault;
    if (words[fault + Fault.failure] === Trouble.CALLS_DIFFER && !words[fault + Fault.spread]) {
      this.#tellEveryRank(words[schedule + Schedule.sequence], fault);
    }
    return scheduleError(this.endpoint, this.roster, schedule, thrown);
  }

  /** Ranks in different calls have different peers, so one may wait that no plan leads to. */
  #tellEveryRank(sequence: number, fault: Ref): void {
    const { endpoint, roster } = this;
    const { engine } = endpoint;
    words[fault + Fault.spread] = 1;
    for (let rank = 0; rank < roster.size && !engine.closing; rank++) {
      if (rank === roster.rank) continue;
      const peer = endpoint.peer(roster.idOf(rank));
      const context = roster.contextOf(rank) + COLLECTIVE_CONTEXT;
      engine.scheduler.exclusively(() => {
        for (const failed of new Set([words[fault + Fault.sequence], sequence])) {
          sendNotice(engine, peer, context, failed, fault);
        }
      });
    }
  }
}
