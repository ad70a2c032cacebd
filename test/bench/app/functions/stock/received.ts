import { defineEvent } from "onceward";
import { Stock } from "./adding.ts";

export const received = defineEvent({ name: "received", data: Stock });
