import { Refusal } from "../../values/problem.ts";
import { OptionChecks } from "../options.ts";
import { unwrap } from "./envelopes.ts";
import type { Mapped, Part, Trigger, TriggerParts } from "./trigger.ts";

/** What has happened to one object. */
interface S3Change {
  readonly bucket: string;
  /** Decoded. */
  readonly key: string;
  /** Like `ObjectCreated:Put`. */
  readonly event: string;
  readonly at: Date;
  readonly size: number | undefined;
  readonly eTag: string | undefined;
  readonly versionId: string | undefined;
}

interface S3Record {
  readonly eventName?: string;
  readonly eventTime?: string;
  readonly s3?: {
    readonly bucket?: { readonly name?: string };
    readonly object?: Partial<Pick<S3Change, "key" | "size" | "eTag" | "versionId">> & { readonly sequencer?: string };
  };
}

const EVENTS = { created: "ObjectCreated", removed: "ObjectRemoved" } as const;

function changeIn({ eventName: event, eventTime, s3 }: S3Record): S3Change {
  const [bucket, { key, size, eTag, versionId } = {}] = [s3?.bucket?.name, s3?.object];
  if (typeof bucket !== "string" || typeof key !== "string" || typeof event !== "string")
    throw new Refusal(400, "invalid-message", "A record is not one of S3's.");
  // S3 encodes a key as a form does.
  return {
    bucket,
    key: decodeURIComponent(key.replaceAll("+", " ")),
    event,
    at: new Date(String(eventTime)),
    size,
    eTag,
    versionId: versionId ?? undefined,
  };
}

/** Sends the command when objects change. In the construct's `sources`, `source` is the bucket, or a queue or topic that gets its notifications. */
export function s3Notifications<Input>(options: {
  readonly source: string;
  /** Default: `["created"]`. */
  readonly on?: readonly (keyof typeof EVENTS)[];
  readonly prefix?: string;
  readonly suffix?: string;
  readonly to: (change: S3Change) => Mapped<Input>;
}): Trigger<Input> {
  const { source, on = ["created"], prefix, suffix, to } = options;
  OptionChecks.of("source", { name: source }, [])
    .keys(options, ["source", "on", "prefix", "suffix", "to"])
    .that(
      Array.isArray(on) && on.length > 0 && on.every((name) => Object.hasOwn(EVENTS, name)),
      '"on" must list "created", "removed" or both',
    )
    .that(typeof to === "function", '"to" must be a function');
  const events = on.map((name) => EVENTS[name]);
  const partOf = (record: S3Record | null): Part => {
    const { key, sequencer, versionId } = record?.s3?.object ?? {};
    return {
      // S3 may notify twice of one change, in different messages.
      id: JSON.stringify([
        record?.s3?.bucket?.name,
        key,
        record?.eventName,
        sequencer ?? versionId ?? record?.eventTime,
      ]),
      async map() {
        const change = changeIn(record ?? {});
        const isWanted =
          events.some((event) => change.event.startsWith(event)) &&
          change.key.startsWith(prefix ?? "") &&
          change.key.endsWith(suffix ?? "");
        return isWanted ? to(change) : undefined;
      },
    };
  };
  const made: TriggerParts = {
    kind: "trigger",
    name: source,
    wiring: { type: "s3", source, events, prefix, suffix },
    partsOf(incoming) {
      const { Records, Event } = Object(unwrap(incoming).body) as { Records?: unknown; Event?: unknown };
      // S3 sends this when notifications are set up.
      if (Event === "s3:TestEvent") return [];
      if (!Array.isArray(Records)) throw new Refusal(400, "invalid-message", 'An S3 notification has "Records".');
      return Records.map(partOf);
    },
  };
  return made as Trigger<never>;
}
