import type { Values } from "./dom.ts";

/** Reads and shows what an address asks for. It resolves to true while that is under way, and is then called again. */
export type View = (given: Values) => Promise<unknown>;

export const isUnderWay = (status: string): boolean =>
  ["queued", "waiting", "scheduled", "kept", "running"].includes(status);
