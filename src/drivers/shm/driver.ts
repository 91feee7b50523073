import { clearCounterFd, setTimerFd } from "../../../ffi/descriptors.ts";
import { libc } from "../../../ffi/libc.ts";
import type { Ref } from "../../memory/arena.ts";
import * as arena from "../../memory/arena.ts";
import { exchange, loadAcquire } from "../../memory/atomics.ts";
import * as sources from "../../progress/events.ts";
import type { DirectAccess, DriverHost, DriverKind, NetworkDriver, Peeking } from "../driver.ts";
import * as drivers from "../driver.ts";
import * as packets from "../ring.ts";
import * as rings from "../ring_layout.ts";
import * as alarms from "./alarms.ts";
import { ShmConnector } from "./connector.ts";
import { allowCrossMemory, crossMemory, refusalOfCrossMemory } from "./cross_memory.ts";
import * as links from "./link.ts";
import { listenOnShm, type ShmCard, type ShmHandle } from "./setup.ts";
import * as setup from "./setup.ts";

const { NONE, words } = arena;
const { Alarm } = sources;
const { FULL } = drivers;
const { Ring, RingEnd } = rings;
const {
  awaitPacket,
  consume,
  deliverPackets,
  frontPacket,
  hasPacket,
  hasRoomAgain,
  largestRingPayload,
  lengthOf,
  payloadOf,
  reserveSlot,
} = packets;
const { publishPacket, SECOND_LOOK_MILLISECONDS, setAlarm, takeAlarm } = alarms;
const { ShmLink } = links;
const { ShmState } = setup;

const SWITCH_POINT = 32 * 1024;

/** Packets through rings in memory that two processes share. */
export class ShmDriver implements NetworkDriver<ShmCard>, Peeking {
  readonly name = "shm";
  readonly index: number;
  readonly costly = false;
  switchPoint: number;
  readonly largestPayload: number;
  readonly fragmentBytes: number;
  readonly aggregates = false;
  readonly peeking: Peeking = this;
  readonly deliverRest = null;
  readonly inPlace = null;
  readonly direct: DirectAccess | null;
  readonly connector: ShmConnector;
  readonly descriptors: ShmConnector;
  payload: Ref = NONE;
  bytes = 0;
  readonly #handle: ShmHandle;
  readonly #host: DriverHost;
  readonly #firstLink: Ref;
  readonly #timerRecord: Ref;

  constructor(index: number, host: DriverHost, handle: ShmHandle) {
    this.index = index;
    this.largestPayload = largestRingPayload(handle.payloadWords);
    this.switchPoint = Math.min(SWITCH_POINT, this.largestPayload);
    this.fragmentBytes = this.largestPayload / 2;
    this.direct = handle.copies === "double"
      ? null
      : { ...crossMemory, contested: handle.copies === null, movesBuffers: handle.hugePages };
    this.connector = this.descriptors = new ShmConnector(handle, host, this);
    this.#handle = handle;
    this.#host = host;
    this.#firstLink = handle.state + ShmState.firstLink;
    this.#timerRecord = handle.state + ShmState.timer;
  }

  start(): void {
    this.#host.events.add(this, this.#handle.listener, this.#handle.state);
    this.#host.events.add(this, this.#handle.timer, this.#timerRecord);
  }

  connect(rank: number, card: ShmCard): string | null {
    return this.connector.connect(rank, card);
  }

  reserve(link: Ref, bytes: number): Ref {
    const header = reserveSlot(link + ShmLink.writer, bytes);
    if (header === FULL) this.#alert(link, true);
    else this.payload = payloadOf(link + ShmLink.writer, header, bytes);
    return header;
  }

  commit(link: Ref, header: Ref, bytes: number, urgent: boolean): void {
    publishPacket(link + ShmLink.writer, header, bytes);
    this.#alert(link, urgent);
  }

  /** A committed packet is in the other process's memory already. */
  flush(): void {}

  drained(): boolean {
    return true;
  }

  awaitPacket(link: Ref, polls: number): boolean {
    return awaitPacket(link + ShmLink.reader, polls);
  }

  front(link: Ref): Ref {
    const header = frontPacket(link + ShmLink.reader);
    if (header === NONE) return NONE;
    this.bytes = lengthOf(link + ShmLink.reader, header);
    this.payload = payloadOf(link + ShmLink.reader, header, this.bytes);
    return header;
  }

  pop(link: Ref): void {
    if (consume(link + ShmLink.reader, this.bytes)) this.#alert(link, true);
  }

  ready(): boolean {
    let link = loadAcquire(this.#firstLink);
    for (; link !== NONE; link = words[link + ShmLink.nextLink]) {
      if (hasPacket(link + ShmLink.reader) || hasRoomAgain(link + ShmLink.writer)) return true;
    }
    return false;
  }

  poll(): boolean {
    let progressed = false;
    for (let link = words[this.#firstLink]; link !== NONE; link = words[link + ShmLink.nextLink]) {
      if (hasPacket(link + ShmLink.reader)) {
        if (deliverPackets(link + ShmLink.reader, this.#host, link)) this.#alert(link, true);
        progressed = true;
      }
      if (hasRoomAgain(link + ShmLink.writer)) {
        words[link + ShmLink.writer + RingEnd.blocked] = 0;
        this.#host.writable(link);
        progressed = true;
      }
    }
    return progressed;
  }

  arm(alarm: number): boolean {
    for (let link = words[this.#firstLink]; link !== NONE; link = words[link + ShmLink.nextLink]) {
      if (setAlarm(link + ShmLink.reader, alarm)) {
        setTimerFd(this.#handle.timer, SECOND_LOOK_MILLISECONDS, "once");
      }
      // The reader clears the request each time it frees some room, which may not be enough.
      if (alarm !== Alarm.OFF) this.#askForRoom(link);
    }
    return this.ready();
  }

  onEvent(record: Ref): void {
    if (record === this.#handle.state) this.connector.acceptAll();
    // After any event the scheduler looks at the rings.
    else if (record === this.#timerRecord) clearCounterFd(this.#handle.timer);
    else this.connector.serve(record);
  }

  close(): void {
    this.#host.events.close(this.#handle.timer, this.#timerRecord);
    this.connector.close();
  }

  #askForRoom(link: Ref): void {
    const writer = link + ShmLink.writer;
    if (words[writer + RingEnd.blocked] !== 0) {
      exchange(words[writer + RingEnd.ring] + Ring.wantsRoom, 1);
    }
  }

  /** Pays for a system call only when the other process has said that it sleeps. */
  #alert(link: Ref, urgent: boolean): void {
    if (takeAlarm(link + ShmLink.writer, urgent)) this.connector.ringDoorbell(link);
  }
}

export const kind: DriverKind<ShmHandle> = {
  open(job, settings) {
    if (settings.copies !== "double") {
      allowCrossMemory(Number(Deno.env.get("CANELE_LAUNCHER_PID")) || Deno.ppid);
    }
    return listenOnShm(job, settings);
  },
  create: (index, host, handle) => new ShmDriver(index, host, handle),
  probe(settings) {
    const { copies } = settings;
    const { listener, timer } = listenOnShm({ localSize: 1 }, settings);
    for (const fd of [listener, timer]) libc.close(fd);
    const refusal = copies === "double" ? "CANELE_SHM_COPY is double" : refusalOfCrossMemory();
    if (refusal !== null) return `large messages in two copies (${refusal})`;
    const unless = copies === null ? ", unless two prove quicker" : "";
    return `large messages in one copy, from each peer that allows it${unless}`;
  },
};
