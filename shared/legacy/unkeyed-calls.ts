import type { CallInRun } from "../receipts/call-records.ts";
import { cannotTellApart, idByPosition, openCalls } from "./begun-calls.ts";

// This is behind the switch "onceward:legacy". A project that has turned it off does not carry this file.

/** Lets a handler run a command with steps, and a sequence repeat a command, with no key. */
export interface UnkeyedCalls {
  readonly warning: string;
  idOf(call: CallInRun): string;
}

export const unkeyedCalls: UnkeyedCalls = {
  warning:
    'a call has no key of its own, so it cannot go on if it changes between attempts; give it one, and set "onceward:legacy" to false',
  /** It is the call that had the very same input. Any other may be an earlier one whose input has changed, or may not. */
  idOf(call) {
    const open = openCalls(call);
    const [id] = open.find(([, other]) => other.input === call.record.input) ?? [];
    if (id === undefined && open.length > 0) cannotTellApart(call, [...new Map(open).keys()]);
    return id ?? idByPosition(call);
  },
};
