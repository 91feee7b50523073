// The fast path of short collectives. While each message can leave at once, and each awaited one is
// the very next packet on its link, steps run straight through with no request and no matching.
import { libc } from "../../../ffi/libc.ts";
import * as drivers from "../../drivers/driver.ts";
import type { Engine } from "../../engine/engine.ts";
import { Line } from "../../engine/line.ts";
import * as engineRecords from "../../engine/records.ts";
import type { Ref } from "../../memory/arena.ts";
import * as arena from "../../memory/arena.ts";
import { now } from "../../memory/clock.ts";
import * as native from "../../memory/native.ts";
import type { Endpoint } from "../endpoint.ts";
import * as ledgers from "./ledger.ts";
import * as localSteps from "./local_steps.ts";
import * as records from "./records.ts";

const { FULL } = drivers;
const { ANY, Header } = engineRecords;
const { addressOfWord, getWide, NONE, words } = arena;
const { copy } = native;
const { countCall, isQuiet } = ledgers;
const { operandAt, runPiece, takePiece } = localSteps;
const { Action, END, Ledger, Schedule, Step, TO_REDUCTION } = records;

// The lock is held all the while, so these bound how long anything else can be kept waiting.
const POLLS = 128;
const READS = 64;
const CROWDED_MICROSECONDS = 200;

/** A step with something to do. Only a transfer has a line. */
interface Stride {
  readonly step: Ref;
  readonly action: number;
  readonly bytes: number;
  readonly line: Line | null;
}

function stridesFrom(firstStep: Ref, { engine, waiter }: Endpoint): Stride[] {
  const strides: Stride[] = [];
  for (let step = firstStep; words[step + Step.action] !== END; step += Step.WORDS) {
    const action = words[step + Step.action];
    if (action === Action.WAIT) continue;
    const peer = words[step + Step.peer];
    const line = peer === NONE ? null : new Line(engine, waiter, peer);
    strides.push({ step, action, bytes: getWide(step + Step.bytes) | 0, line });
    // Such a receive reduces straight out of its packet.
    if (words[step + Step.operand] !== 0) step += TO_REDUCTION;
  }
  return strides;
}

/** The short steps of one program, for the thread that made it. */
export class Sprint {
  /** Whether some of its waits read a socket. */
  readonly reads: boolean;
  readonly #engine: Engine;
  readonly #strides: readonly Stride[];
  readonly #call: number;
  readonly #size: number;
  readonly #rank: number;
  readonly #context: number;

  /** Not with the lock held. `call` and `size` are the signature. */
  constructor(endpoint: Endpoint, ledger: Ref, firstStep: Ref, call: number, size: number) {
    this.#engine = endpoint.engine;
    this.#strides = stridesFrom(firstStep, endpoint);
    this.reads = this.#strides.some(({ line }) => line?.reads);
    this.#call = call | 0;
    this.#size = size | 0;
    this.#rank = words[ledger + Ledger.rank];
    this.#context = words[ledger + Ledger.context];
  }

  /**
   * Runs a schedule that has not started as far as it can; if `patient`, it waits a little for each
   * message. Returns whether it got to the end. If not, the schedule must start before the lock is
   * released, and goes on from the step that it stopped at.
   */
  run(schedule: Ref, patient: boolean): boolean {
    const ledger = words[schedule + Schedule.ledger];
    const sequence = words[ledger + Ledger.next];
    const { matcher } = this.#engine;
    if (!isQuiet(ledger)) return false;
    if (!matcher.isEmpty && matcher.findMessage(this.#context, ANY, sequence)) return false;
    const strides = this.#strides;
    for (let i = 0; i < strides.length; i++) {
      const stride = strides[i];
      if (stride.line === null) runPiece(schedule, stride.step, 0, stride.bytes);
      else if (
        stride.action === Action.SEND
          ? !this.#send(stride.line, stride, schedule, sequence)
          : !this.#receive(stride.line, stride, schedule, sequence, patient)
      ) {
        words[schedule + Schedule.step] = stride.step;
        return false;
      }
    }
    countCall(ledger, schedule);
    return true;
  }

  #send(line: Line, { step, bytes }: Stride, schedule: Ref, sequence: number): boolean {
    const header = line.reserve(words[step + Step.context], this.#rank, sequence, bytes);
    if (header === FULL) return false;
    words[header + Header.signature] = this.#call;
    words[header + Header.signature + 1] = this.#size;
    if (bytes !== 0) {
      const from = operandAt(schedule, step + Step.fromSlot, step + Step.from);
      copy(addressOfWord(line.payload), from, bytes);
    }
    line.commit(header, bytes, true);
    if (line.reads) line.flush();
    return true;
  }

  #receive(
    line: Line,
    { step, bytes }: Stride,
    schedule: Ref,
    sequence: number,
    patient: boolean,
  ): boolean {
    if (!line.hasPacket(1) && !(patient && this.#waitForPacket(line))) return false;
    const header = line.front(this.#context);
    const wanted = header !== NONE && line.bytes === bytes &&
      words[header + Header.tag] === sequence && words[header + Header.signature] === this.#call &&
      words[header + Header.signature + 1] === this.#size;
    if (!wanted) return false;
    if (bytes !== 0) takePiece(schedule, step, 0, addressOfWord(line.payload), bytes);
    line.pop(header);
    return true;
  }

  /** Other ranks have the core meanwhile, if they share it. */
  #waitForPacket(line: Line): boolean {
    const { crowded } = this.#engine.duty;
    if (line.reads) return !crowded && line.hasPacket(READS);
    if (!crowded || !line.peeks) return line.hasPacket(POLLS);
    const deadline = now() + CROWDED_MICROSECONDS;
    do {
      libc.sched_yield();
      if (line.hasPacket(1)) return true;
    } while (now() < deadline);
    return false;
  }
}
