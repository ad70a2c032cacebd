import { hrefTo } from "./address.ts";
import { type Child, h, quiet, type Values } from "./dom.ts";

// The addresses by which a trace, a run, an item and failed work lead to each other.

/** What to trace. `opened` is the command to unfold, if that is not `id`. */
export type Subject = Readonly<Partial<Record<"id" | "correlationId" | "opened", string>>>;

const REDACTED = "[redacted]";

export const nameIn = (id: string): string => id.slice(0, id.indexOf("."));
export const traceHref = ({ id, correlationId, opened }: Subject): string =>
  hrefTo("activity", { id, correlationId, opened });

const link = (label: string, id: string | undefined, href: string): HTMLElement =>
  h("a", { href, "aria-label": `${label} ${id}` }, label);

export const traceLink = (subject: Subject): HTMLElement =>
  link("Trace", subject.id ?? subject.opened, traceHref(subject));
export const runLink = (id: string): HTMLElement =>
  link("Run", id, hrefTo("workflows", { workflow: nameIn(id), run: id }));
export const failedLink = (id: string): HTMLElement => link("Failure", id, hrefTo("failed", { id }));

/** To each other view that has more on a piece of work. */
export function workLinks({ id, status, isRun }: { id: string; status: string; isRun: boolean }): Child {
  return [isRun && runLink(id), status === "failed" && failedLink(id)];
}

/** An item's key, as it is in an address. */
export const keyInAddress = (key: Readonly<Record<string, unknown>>): Values =>
  Object.fromEntries(Object.entries(key).map(([field, value]) => [`key.${field}`, String(value)]));

export const itemHref = (entity: string, tenant: string, key: Readonly<Record<string, unknown>>): string =>
  hrefTo("items", { entity, tenant: tenant || undefined, ...keyInAddress(key) });

type Erasable = Readonly<Partial<Record<"isErased" | "isItemErased", boolean | undefined>>>;

export const erasedNote = ({ isErased, isItemErased }: Erasable): Child =>
  (isErased || isItemErased) && quiet("Its input has been erased.");

interface Changed extends Erasable {
  readonly tenant: string;
  readonly changes?: readonly Readonly<Record<"action" | "entity" | "key", string>>[] | undefined;
}

/** The first few of the items that an audit entry changed. A key that was hidden, erased or cut short leads nowhere. */
export function changedItems({ tenant, isItemErased, changes = [] }: Changed, most: number): Child {
  const lines = changes.slice(0, most).map(({ action, entity, key }) => {
    if (isItemErased && key.startsWith('{"erased":')) return quiet(`${action} an erased item of ${entity}`);
    const fields: Record<string, unknown> | false = /^\{.*\}$/.test(key) && !key.includes(REDACTED) && JSON.parse(key);
    const item = fields
      ? h("a", { href: itemHref(entity, tenant, fields) }, [entity, ...Object.values(fields)].join(" "))
      : `${entity} ${key}`;
    return h("p", { class: "quiet" }, `${action} `, item);
  });
  return [lines, changes.length > most && quiet(`and ${changes.length - most} more`)];
}
