// A driver moves packets between this process and another, in order. A packet is a header and a
// payload, both in the arena; all of the header but its first word belongs to the engine.
import { carve, NONE, type Ref, words } from "../memory/arena.ts";
import type { Heap } from "../memory/heap.ts";
import { record } from "../memory/record.ts";
import type { EventSet, Source } from "../progress/events.ts";
import { LTASK_FIELDS } from "../progress/ltask.ts";

/** Changes whenever two builds could no longer understand each other. */
export const WIRE_VERSION = 1;
export const HEADER_WORDS = 8;
export const HEADER_BYTES = HEADER_WORDS * 4;
/** What `reserve` returns when there is no room. */
export const FULL: Ref = NONE;

/** The fields with which every driver's link begins. A link lasts as long as its heap. */
export const LINK_FIELDS = {
  ...LTASK_FIELDS,
  driver: "int",
  rank: "int",
  /** The engine's record of the process at the other end. */
  peer: "int",
  flushQueued: "int",
  /** Memory given to `lend` is still in use, and no packet can follow yet. */
  lending: "int",
  nextLink: "int",
} as const;

/** A connection to one process. */
export const Link = record(LINK_FIELDS);

/** What a driver asks of the engine, always with the lock held. */
export interface DriverHost {
  readonly rank: number;
  /** How many ranks the job has. */
  readonly size: number;
  /** All that a driver allocates or carves comes from here, since a merge gives it back whole. */
  readonly heap: Heap;
  readonly events: EventSet;
  /** A link now exists, made by either end. It may take packets before it is connected. */
  linked(link: Ref): void;
  /** A packet has arrived. `payload` is NONE if it went where `placement` said. */
  received(link: Ref, header: Ref, payload: Ref, bytes: number): void;
  /** The address at which a payload that is still on its way belongs, or 0. */
  placement(link: Ref, header: Ref, bytes: number): number;
  /** There may be room again, after FULL or a loan. */
  writable(link: Ref): void;
  /**
   * Nothing more will arrive on this link. `reason` reads as "it has left the job". `undelivered`
   * says that packets were lost although the other process may still want them.
   */
  closed(link: Ref, reason: string, undelivered: boolean): void;
  /** Asks for a call of `flush` before the lock is released. */
  flushSoon(link: Ref): void;
}

/** Lets a receive take its packet straight from a link. */
export interface Peeking {
  /**
   * Null where packets lie in memory. Otherwise a look reads from the link and needs the lock, and
   * this delivers what has been read and not popped. The driver asks for it with `flushSoon`.
   */
  readonly deliverRest: ((link: Ref) => void) | null;
  /** The payload of the packet that `front` gave, and its length. */
  readonly payload: Ref;
  readonly bytes: number;
  /** Looks up to `polls` times for a packet. */
  awaitPacket(link: Ref, polls: number): boolean;
  /** The header of the next packet, or NONE. */
  front(link: Ref): Ref;
  /** Drops the packet that `front` gave. */
  pop(link: Ref): void;
}

/** Sends a payload from where it lies. */
export interface InPlaceSending {
  /** The largest payload that `lend` takes: a multiple of 16. */
  readonly largestLoan: number;
  /**
   * Commits a packet that was reserved with no payload, with this memory as its payload. The first
   * loan of a rendezvous names its `transfer`.
   */
  lend(link: Ref, header: Ref, address: number, bytes: number, transfer?: number): void;
  /** A rendezvous for this memory has begun. The driver may get ahead while it waits. */
  foresee?(link: Ref, transfer: number, address: number, bytes: number): void;
}

/** Reads and writes memory that another process has exposed, with no work by that process. */
export interface RemoteMemory {
  /** Shorter accesses do better as packets. */
  readonly accessFrom: number;
  /** Opens memory to the other processes until `conceal`. Returns NONE if it cannot. */
  expose(address: number, bytes: number): Ref;
  /** What another process needs to reach it. */
  keyOf(exposure: Ref): number;
  /** Readies memory for `access`, until `conceal`. Returns NONE if packets would do better. */
  prepare(address: number, bytes: number): Ref;
  conceal(exposure: Ref): void;
  /** Moves up to `largestLoan` bytes. Like a loan, it holds the link until it is over. */
  access(
    link: Ref,
    writes: boolean,
    prepared: Ref,
    local: number,
    remote: number,
    key: number,
    bytes: number,
  ): void;
}

/** Copies straight between the memories of two processes. */
export interface DirectAccess {
  /** From this size, both processes can usefully copy at once. */
  readonly sharedFrom: number;
  /** Whether packets are to be timed against it, and used where they are quicker. */
  readonly contested: boolean;
  /** Whether buffers that are used again and again are to be moved to huge pages. */
  readonly movesBuffers: boolean;
  /** With the lock held: whether the other process's memory can be reached. */
  reaches(link: Ref): boolean;
  // These two need no lock. They return 0, or an errno; after EPERM, `reaches` says no.
  read(link: Ref, local: number, remote: number, bytes: number): number;
  write(link: Ref, local: number, remote: number, bytes: number): number;
  /** BOARD_LINES cache lines that both ends see, and that go with the packets of one direction. */
  board(link: Ref, direction: "outgoing" | "incoming"): Ref;
}
export const BOARD_LINES = 8;

/** One thread's view of a driver. All calls are made with the lock held. */
export interface Driver {
  readonly name: string;
  /** Its place among the engine's drivers, which its links carry. */
  readonly index: number;
  /** Messages up to this size go eagerly, and larger ones by rendezvous. */
  readonly switchPoint: number;
  /** The largest payload that `reserve` takes: a multiple of 16, and no less than `switchPoint`. */
  readonly largestPayload: number;
  /** The best size for the pieces of a long message that is copied into packets. */
  readonly fragmentBytes: number;
  /** Whether a write costs so much that a burst of small packets should share one. */
  readonly aggregates: boolean;
  readonly peeking: Peeking | null;
  readonly inPlace: InPlaceSending | null;
  readonly direct: DirectAccess | null;
  readonly remote?: RemoteMemory;
  /** Where the payload of the packet just reserved goes. */
  readonly payload: Ref;

  /** Returns the header of the next packet, or FULL. `commit` must follow. */
  reserve(link: Ref, bytes: number): Ref;
  /** Sends the packet. Only an urgent one wakes a process in which nobody is waiting. */
  commit(link: Ref, header: Ref, bytes: number, urgent: boolean): void;
  flush(link: Ref): void;
  /** Whether all that was committed would still arrive if this process ended now. */
  drained(): boolean;
  close(): void;
}

/** Hands descriptors to a process on this host. */
export interface DescriptorPassing {
  /** Sends a copy of a descriptor, which the other end takes by `key`. Returns 0, or an errno. */
  giveDescriptor(link: Ref, key: number, fd: number): number;
  /** The descriptor that `rank` has given under `key`, or a negative number. */
  takeDescriptor(rank: number, key: number): number;
}

/**
 * A driver on one network. A process may have several of one kind. It may still be polled and armed
 * after `close`, and must then do nothing.
 */
export interface NetworkDriver<Card = unknown> extends Driver, Source {
  /** The session overwrites it for a network that sets its own. */
  switchPoint: number;
  readonly descriptors?: DescriptorPassing;
  /** Starts accepting. One thread calls it, once; other ranks may have called already. */
  start(): void;
  /**
   * Returns null once the host has been told of a link to `rank`, and otherwise why there is none.
   * `note` lists the better drivers that have failed, for a link that fails later.
   */
  connect(rank: number, card: Card, note: string): string | null;
  /** Every thread calls it on its own view once a merge's driver is closed, and its heap gone. */
  forget?(): void;
}

/** How the drivers are set up. */
export interface DriverSettings {
  /** The driver to use between any two ranks, or null for the best one for each pair. */
  readonly forced: string | null;
  /** How shm moves long messages. With null, in whichever way is quicker. */
  readonly copies: "single" | "double" | null;
  readonly hugePages: boolean;
  readonly interfaces: readonly string[];
  readonly family: 4 | 6 | null;
  /** TCP's congestion control, or null to leave it to the driver. */
  readonly congestion: string | null;
  readonly timeoutSeconds: number;
  /** The file from `canele tune`, or null. */
  readonly profile: string | null;
}

/** The ranks that a network may have to join. */
export interface JobShape {
  readonly rank: number;
  readonly size: number;
  /** How many of them are on this host. */
  readonly localSize: number;
  /** Whether this rank answers while its program computes. */
  readonly responsive: boolean;
  /** For a merge: the heap that the driver's host will have. */
  readonly heap?: Heap;
  /** For a merge, whose drivers open while others run: does `action` with the lock held. */
  readonly exclusively?: <T>(action: () => T) => T;
}

/** Zeroed words for a driver that is being opened. */
export function carveFor({ heap }: Pick<JobShape, "heap">, count: number): Ref {
  return heap ? heap.carve(count) : carve(count);
}

/** What another thread needs to run a driver. It can be posted to a Worker. */
export interface DriverHandle {
  /** What another rank needs to connect. It travels as JSON. */
  readonly card: unknown;
}

/** What a driver's folder exports as `kind`. */
export interface DriverKind<Handle extends DriverHandle = DriverHandle> {
  /** Opens one network, in the thread that calls `init`. Throws, with the reason, if it cannot. */
  open(job: JobShape, settings: DriverSettings): Handle | Promise<Handle>;
  /** One thread's view. `index` is its place among the drivers, and among the sources. */
  create(index: number, host: DriverHost, handle: Handle): NetworkDriver<Handle["card"]>;
  /** Says how the driver works on this host, or throws the reason why it does not. */
  probe(settings: DriverSettings): string | Promise<string>;
}

/** Whether the words at `at` are the secret, in a time that does not tell where they differ. */
export function isSecret(at: number, secret: readonly number[]): boolean {
  return secret.reduce((difference, word, i) => difference | (word ^ words[at + i]), 0) === 0;
}

export const SECRET_WORDS = 4;

export function randomSecret(): number[] {
  return [...crypto.getRandomValues(new Int32Array(SECRET_WORDS))];
}
