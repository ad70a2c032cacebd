import { defineEntity } from "onceward";
import * as z from "zod";

export const AccountId = z.string().min(1).max(64);
export const Account = z.object({ accountId: AccountId, balanceCents: z.int().min(0) });

export const accounts = defineEntity({ name: "accounts", schema: Account, key: ["accountId"] });
