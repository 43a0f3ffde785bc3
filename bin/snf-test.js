#!/usr/bin/env node
import '../dist/test-runner.js';
