/**
 * Puts the questions that arrive during one trip to a node into the next.
 * None joins a trip that has left, and none waits for more than two.
 */
export class Convoy<Question, Answer> {
  readonly #ask: (questions: Question[]) => Promise<Answer[]>;
  #next: { questions: Question[]; answers: Promise<Answer[]> } | undefined;
  #last: Promise<unknown> = Promise.resolve();

  /** ask gives an answer for each question, in order, and gives up by itself. */
  constructor(ask: (questions: Question[]) => Promise<Answer[]>) {
    this.#ask = ask;
  }

  async join(question: Question): Promise<Answer | undefined> {
    if (!this.#next) {
      const questions: Question[] = [];
      const answers = this.#last.then(() => {
        this.#next = undefined;
        return this.#ask(questions);
      });
      this.#next = { questions, answers };
      this.#last = answers.then(() => undefined, () => undefined);
    }
    const seat = this.#next.questions.push(question) - 1;
    return (await this.#next.answers)[seat];
  }
}
