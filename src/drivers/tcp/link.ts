import { record } from "../../memory/record.ts";
import { HEADER_WORDS } from "../driver.ts";
import { WATCHED_FIELDS } from "./setup.ts";

export const Phase = { DIALING: 0, OPEN: 1, CLOSED: 2 } as const;

/** Offsets into the two buffers count bytes. */
export const TcpLink = record({
  ...WATCHED_FIELDS,
  phase: "int",
  /** The errno of a write or a peek that failed. The read side then reports the end. */
  writeError: "int",
  /** Whether the event set watches for room to write. */
  awaitsRoom: "int",
  /** Whether `reserve` has refused a packet since the buffer was last empty. */
  blocked: "int",
  /** Whether the driver's timer, and not the kernel, must notice that the peer stopped answering. */
  timedHere: "int",
  output: "int",
  outputStart: "int",
  outputEnd: "int",
  loanAddress: "wide",
  loanBytes: "int",
  loanPadding: "int",
  input: "int",
  /** While packets are being peeked at, where the next one starts; otherwise 0. */
  peekAt: "int",
  inputEnd: "int",
  /** What is left of a payload that goes straight to its place. Its header is kept here. */
  placeBytes: "int",
  placeAddress: "wide",
  placedHeader: HEADER_WORDS,
  /** The connector's record, while the link is being dialled. */
  dial: "int",
});

/** What a read came to, where it is not an errno. */
export const Read = { NOTHING: 0, SOMETHING: -1, END: -2 } as const;
