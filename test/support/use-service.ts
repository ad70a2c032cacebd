import { afterAll, afterEach } from "vitest";
import { startService } from "./service.ts";

/** A service for one test file. Tests keep apart by each having a tenant of their own. */
export async function useService(app) {
  const service = await startService(app);
  afterEach(() => service.setWire(undefined));
  afterAll(() => service.stop());
  return service;
}
