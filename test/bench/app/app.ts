import { App, Stack } from "aws-cdk-lib";
import { Onceward } from "onceward/cdk";

// The reference service's check-in-stock, reached in every way that is measured.
new Onceward(new Stack(new App(), "Bench"), "Bench");
