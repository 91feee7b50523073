import { openTimerFd } from "../../../ffi/descriptors.ts";
import { check, errno, libc, SystemError } from "../../../ffi/libc.ts";
import {
  abstractAddress,
  bindAndListen,
  Family,
  openSocket,
  SocketType,
} from "../../../ffi/sockets.ts";
import type { Ref } from "../../memory/arena.ts";
import { hugePagesComeOnRequest } from "../../memory/huge_pages.ts";
import { record } from "../../memory/record.ts";
import { carveFor, type DriverSettings, type JobShape, randomSecret } from "../driver.ts";
import { segmentWords } from "./link.ts";
import { createSharedMemory } from "./segment.ts";

/** Callers are the connections whose hello has yet to come. */
export const ShmState = record({
  firstLink: "int",
  firstCaller: "int",
  descriptors: "int",
  /** Its address stands for the timer among the events. */
  timer: "int",
});

/** What another rank needs to connect. */
export interface ShmCard {
  readonly name: string;
  readonly secret: readonly number[];
}

/** What another thread needs to run the driver. */
export interface ShmHandle {
  readonly state: Ref;
  readonly listener: number;
  /** For a second look at the rings. */
  readonly timer: number;
  readonly card: ShmCard;
  readonly payloadWords: number;
  readonly copies: DriverSettings["copies"];
  readonly hugePages: boolean;
}

/** Rings shrink as a host fills up, since each rank may come to have one for every other. */
function payloadWordsFor(localRanks: number): number {
  return localRanks <= 16 ? 1 << 16 : 1 << 14;
}

/** Starts listening. Throws, with the reason, where memory cannot be shared. */
export function listenOnShm(
  job: Pick<JobShape, "localSize" | "heap">,
  { copies, hugePages }: Pick<DriverSettings, "copies" | "hugePages">,
): ShmHandle {
  const payloadWords = payloadWordsFor(job.localSize);
  libc.close(createSharedMemory(segmentWords(payloadWords) * 4));
  const card = { name: `canele-${crypto.randomUUID()}`, secret: randomSecret() };
  const listener = check(openSocket(Family.UNIX, SocketType.SEQPACKET), "open a Unix socket");
  if (!bindAndListen(listener, abstractAddress(card.name))) {
    const error = new SystemError("listen on a Unix socket", errno());
    libc.close(listener);
    throw error;
  }
  const state = carveFor(job, ShmState.WORDS);
  hugePages &&= hugePagesComeOnRequest();
  return { state, listener, timer: openTimerFd(), card, payloadWords, copies, hugePages };
}
