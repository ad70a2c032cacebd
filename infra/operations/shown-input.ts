import { collectMarked, REDACTED, Secrets } from "../../shared/internal/definitions.ts";
import { nameOf, type Receipt } from "../../shared/internal/runtime.ts";
import { fromJson, isPlainObject, mapValues, replaceMarked } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";

// The tools have none of a service's schemas, so they hide each field that is not known to be plain.

/** With no `plainFields`, its schema has nothing sensitive. `marks` say where its sender knew it to hold secrets. */
export function withoutSecrets(json: unknown, plainFields: readonly string[] | undefined, marks?: string): unknown {
  const secrets = new Secrets();
  collectMarked(json, marks, secrets);
  const unmarked = replaceMarked(structuredClone(json), marks, () => REDACTED);
  if (!plainFields) return unmarked;
  if (!isPlainObject(json) || !isPlainObject(unmarked)) return REDACTED;
  for (const [field, value] of Object.entries(json)) if (!plainFields.includes(field)) secrets.add(value, field);
  const repeatsNone = (text: string): boolean => secrets.scrub(text) === text;
  return mapValues(unmarked, (value, field) =>
    plainFields.includes(field) && repeatsNone(JSON.stringify(value)) ? value : REDACTED,
  );
}

/** The input of work that has not ended, or a signal's data. Nothing if it cannot be known what in it is sensitive. */
export function shownInput(receipt: Receipt, listing: readonly Listed[]): unknown {
  const { input, secrets, plain, signal, version = 1 } = receipt;
  if (input === undefined || (receipt.trigger ?? receipt.unreadable ?? receipt.overflow)) return undefined;
  const { target, plainFields, workflow } = listing.find(({ name }) => name === nameOf(receipt)) ?? {};
  const data = workflow?.signalData?.find(({ name }) => name === signal?.name);
  // A field may have been made sensitive since the work was stored.
  if (plain) return withoutSecrets(fromJson(input), signal ? data?.plainFields : plainFields);
  if (signal) return data && withoutSecrets(fromJson(input), data.plainFields, secrets);
  // With no marks, a schema that is plain now was not when the work was stored.
  const isKnown =
    receipt.kind === "command" &&
    target &&
    version === (target.version ?? 1) &&
    (plainFields ?? (target.plain && secrets));
  return isKnown ? withoutSecrets(fromJson(input), plainFields, secrets) : undefined;
}
