import type { Command, Query } from "../../shared/internal/types.ts";
import type { Client } from "../../shared/internal/values.ts";
import { createClient } from "../../shared/internal/values.ts";
import { UserError } from "../user-error.ts";
import type { CallerOptions } from "./commands/token.ts";
import { localToken } from "./commands/token.ts";
import { signedFetch } from "./signed-fetch.ts";
import type { Target, TargetOptions } from "./target.ts";

export interface CallOptions extends CallerOptions, TargetOptions {
  readonly token?: string;
}

/** Calls the service's routes, as the caller that the options name. */
export async function clientFor(
  { isLocal, descriptor, client }: Target,
  options: CallOptions,
): Promise<Client<Command | Query>> {
  if (!descriptor.url) throw new UserError("the stack does not know its API's address, so call that API directly");
  const token = options.token ?? (isLocal ? (await localToken(options)).token : undefined);
  return createClient({ url: descriptor.url, ...(descriptor.iam ? { fetch: signedFetch(client) } : { token }) });
}
