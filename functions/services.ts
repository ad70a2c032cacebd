import { defineService } from "onceward";
import { exampleGateway } from "./ordering/example-gateway.ts";

// The composition root: the one place that says which implementation each handler gets.

export const paymentGateway = defineService({
  name: "payment-gateway",
  create: () => exampleGateway({ recovered: process.env.EXAMPLE_GATEWAY === "recovered" }),
});
