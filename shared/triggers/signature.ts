import { hash, timingSafeEqual } from "node:crypto";
import type { RequestHeaders, Verifier } from "../definitions/triggers/verifiers.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { Refusal } from "../values/problem.ts";
import { SECOND } from "../values/time.ts";

const DEFAULT_TOLERANCE_SECONDS = 300;

/** Hashed first, so that not even the lengths are compared. */
function equal(a: string, b: string): boolean {
  return timingSafeEqual(hash("sha256", a, "buffer"), hash("sha256", b, "buffer"));
}

/** The keys in a webhook's secret. Without any, nothing can be told from a forgery, and the provider should try again. */
export async function keysOf({ secretCache }: Runtime, { secret }: Verifier): Promise<string[]> {
  const keys = (await secretCache.read(secret))
    .split(/\r?\n/)
    .map((line) => line.trim())
    .filter((line) => line !== "");
  if (keys.length === 0) throw new Error(`the secret "${secret}" is empty`);
  for (const key of keys) secretCache.known.add(key, secret);
  return keys;
}

/** Throws unless these very bytes were signed lately with one of the secret's keys. */
export async function assertSigned(
  runtime: Runtime,
  verifier: Verifier,
  body: Uint8Array,
  headers: RequestHeaders,
): Promise<void> {
  const { toleranceSeconds = DEFAULT_TOLERANCE_SECONDS } = verifier;
  const isLate =
    verifier.signedAt && !(Math.abs(runtime.now() / SECOND - verifier.signedAt(headers)) <= toleranceSeconds);
  // Only `true` will do: a verifier that is async gives a promise whatever it finds.
  if (
    isLate ||
    !(await keysOf(runtime, verifier)).some((key) => verifier.isSigned({ body, headers, key, equal }) === true)
  )
    throw new Refusal(401, "invalid-signature", "The signature is missing or wrong, or its time is too far from now.");
}
