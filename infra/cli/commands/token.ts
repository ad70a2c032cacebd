import { type OutputOptions, print } from "../output.ts";
import { askRunner } from "../target.ts";

export interface CallerOptions {
  readonly url: string;
  readonly as: string;
  readonly tenant: string;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
}

export function localToken({ url, as: sub, tenant, roles, scopes }: CallerOptions): Promise<{ token: string }> {
  return askRunner(url, "token", { sub, tenant, roles, scopes });
}

export async function printToken(options: CallerOptions & OutputOptions): Promise<void> {
  const issued = await localToken(options);
  print(options, issued, () => [issued.token]);
}
