"""A team's dogs and tokens, and each dog's notes. Tokens are stored only as hashes."""

import hashlib
import itertools
import re
import secrets
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated

from pydantic import Field, TypeAdapter
from pydantic_core import from_json, to_json

from k9_cloud.accounts.alert_limits import LimitsAndZones
from k9_cloud.accounts.entries import NoteStore
from k9_cloud.accounts.records import Activation, Dog, Drill, Edit, Import, Mark, Role, Token
from k9_cloud.store.layout import (
    ACTIVE_DOGS,
    ATTEMPTS,
    ID_PATTERN,
    PUSH_KEY,
    REVOCATION,
    DogKey,
    Records,
)
from k9_cloud.store.table import FIRST, LAST, Claim, Item, StoreError, Table, drop, made_once, pages
from k9_gateway.radio import cipher
from k9_models.emotion import NEWEST_STARTER

DEFAULT_TEAM = "default"
MAX_DOGS = 2000
MAX_TOKENS = 10_000
# The key of the activation that gives a new team its starter model. Older teams have none.
FOUNDING = "0"
# The time since which the team lists the tokens that it revokes. Earlier releases listed none.
REVOCATIONS_LISTED = "revocations-listed"
# The partition with TEAM/DOG/TIME for each deleted drill or mark that is still to be emptied.
EXPIRY = "expiry"
# The key, in the team's partition, of the limits and zones that its dogs follow.
DEFAULTS = "defaults"
# The key of the name that the team's printed logs have.
NAME = "name"
# With a device token's id, the key of the secret from which its radio key comes.
RADIO_SECRET = "radio-secret/"
_TOKEN_CHARACTERS = 35
IN_USE = Item("k9pulse", "in-use", b"1")


class NameTaken(ValueError):
    """The name is another dog's. An alarm that names a dog must mean only one."""


def _normalised(name: str) -> str:
    """Names that a person would take for the same have the same normal form."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")


def free_name(name: str, dogs: Iterable[Dog]) -> str:
    """Return the name, with a number added if one of these dogs has it."""
    taken = {_normalised(dog.name or dog.id) for dog in dogs}
    names = itertools.chain([name], (f"{name[:190]} ({n})" for n in itertools.count(2)))
    return next(one for one in names if _normalised(one) not in taken)


def retired_key(dog: str) -> str:
    """An id is often the dog's name, so only its hash outlasts the dog."""
    return f"retired/{hashlib.sha256(dog.encode()).hexdigest()[:16]}"


def token_id(secret: str) -> str:
    # 128 bits of a fast hash are enough: the secret is random, not a password.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()[:32]


class ExpiringToken(Token):
    expires_ms: int


_ANY_TOKEN = TypeAdapter[Token](Annotated[ExpiringToken | Token, Field(union_mode="left_to_right")])


def find_token(table: Table, id_: str) -> Token | None:
    value = table.get(f"token/{id_}", "token")
    token = None if value is None else _ANY_TOKEN.validate_json(value)
    has_expired = isinstance(token, ExpiringToken) and token.expires_ms <= table.clock.now_ms
    return None if has_expired else token


def was_revoked(table: Table, id_: str) -> bool:
    return table.get(f"token/{id_}", "revoked") is not None


def is_unused(table: Table) -> bool:
    """Whether no token was ever made here."""
    return table.get(*IN_USE[:2]) is None


class Notes:
    def __init__(self, table: Table, dog: DogKey) -> None:
        partition, self._clock = dog.partition("notes"), table.clock
        self.drills = NoteStore(table, dog, "drill", Drill)
        self.marks = NoteStore(table, dog, "mark", Mark)
        self.imports = NoteStore(table, dog, "import", Import)
        self.edits = Records(table, partition, "edit", Edit)

    def running_drill(self) -> Drill | None:
        return running_drill(self.drills.between(), self._clock.now_ms)


def running_drill(drills: Iterable[Drill], now: int) -> Drill | None:
    running = [drill for drill in drills if drill.end_ms is None and drill.covers(now + 5000)]
    return max(running, key=lambda drill: drill.start_ms, default=None)


class Dogs(Records[Dog]):
    """Each dog is read with its team's defaults filled in, so one write changes them for all."""

    def __init__(self, table: Table, partition: str) -> None:
        super().__init__(table, partition, "dog", Dog)

    def has(self, id_: str) -> bool:
        return super().get(id_) is not None

    def defaults(self) -> LimitsAndZones:
        stored = self._table.get(self._partition, DEFAULTS)
        return LimitsAndZones.model_validate_json(stored or b"{}")

    def change_defaults(self, edit: Callable[[LimitsAndZones], LimitsAndZones]) -> LimitsAndZones:
        """`edit` runs again if another request was first."""
        for _ in range(ATTEMPTS):
            before = made_once(self._table, self._partition, DEFAULTS, lambda: b"{}")
            defaults = edit(LimitsAndZones.model_validate_json(before))
            item = Item(self._partition, DEFAULTS, defaults.model_dump_json().encode())
            if self._table.swap(item, before):
                return defaults
        raise StoreError("too many requests are changing this at once")

    def get(self, key: str) -> Dog | None:
        dog = super().get(key)
        return dog and dog.with_defaults(self.defaults())

    def change(self, key: str, edit: Callable[[Dog], Dog]) -> Dog | None:
        return super().change(key, lambda dog: edit(dog.with_defaults(self.defaults())))

    def between(self, first: str = FIRST, last: str = LAST, limit: int | None = None) -> list[Dog]:
        defaults = self.defaults()
        return [dog.with_defaults(defaults) for dog in super().between(first, last, limit)]


class Team:
    def __init__(self, table: Table, id_: str) -> None:
        self.table, self.id = table, id_
        self.partition = f"team/{id_}"
        self.dogs = Dogs(table, self.partition)
        self.tokens = Records(table, self.partition, "token", Token)
        self.activations = Records(table, self.partition, "activation", Activation)

    @classmethod
    def all_in(cls, table: Table) -> list["Team"]:
        names = (partition.partition("/") for partition in table.partitions())
        return [cls(table, id_) for kind, _, id_ in names if kind == "team"]

    def name(self) -> str:
        return str(from_json(self.table.get(self.partition, NAME) or b'""'))

    def rename(self, name: str) -> None:
        self.table.put([Item(self.partition, NAME, to_json(name))])

    def _check_name_is_free(self, dog: Dog) -> None:
        name = _normalised(dog.name)
        for other in self.dogs.between():
            if other.id != dog.id and _normalised(other.name or other.id) == name:
                taken = other.name or other.id
                raise NameTaken(f"the team already has a dog called {taken}: choose another name")

    def unused_id(self, id_: str) -> str:
        """Return the id, with a number added if a dog has it or a deleted one had it."""

        def is_used(one: str) -> bool:
            return bool(self.dogs.has(one) or self.table.get(self.partition, retired_key(one)))

        ids = itertools.chain([id_], (f"{id_[:56]}-{n}" for n in itertools.count(2)))
        return next(itertools.filterfalse(is_used, ids))

    def add_dog(self, dog: Dog) -> bool:
        """Return False if another dog has its id. Raise NameTaken if one has its name."""
        if self.dogs.has(dog.id):
            return self.dogs.add(dog.id, dog)  # true for a repeat of the same request
        self._check_name_is_free(dog)
        if not self.dogs.add(dog.id, dog):
            return False
        try:
            self._check_name_is_free(dog)  # another request may have taken the name meanwhile
        except NameTaken:
            self.dogs.delete([dog.id])
            raise
        return True

    def rename_dog(self, dog: Dog, name: str) -> Dog:
        """Raise NameTaken for another dog's name. Dogs that already share a name may keep it."""
        renamed, new = (
            dog.model_copy(update={"name": name}),
            _normalised(name) != _normalised(dog.name),
        )
        if new:
            self._check_name_is_free(renamed)
        changed = self.dogs.change(dog.id, lambda now: now.model_copy(update={"name": name}))
        try:
            if new:
                self._check_name_is_free(renamed)
        except NameTaken:
            self.dogs.change(dog.id, lambda now: now.model_copy(update={"name": dog.name}))
            raise
        return changed or renamed

    def _make_dog(self, id_: str) -> None:
        if not self.dogs.has(id_):
            self.dogs.add(id_, Dog(id=id_, name=free_name(id_, self.dogs.between())))

    def exists(self) -> bool:
        return bool(self.table.query(self.partition, FIRST, LAST, 1))

    def create_token(
        self,
        role: Role,
        dog: str | Sequence[str] | None = None,
        label: str = "",
        life_ms: int | None = None,
    ) -> tuple[str, Token]:
        """For one dog, several or all. A new dog is made too. Raise ValueError for nonsense."""
        dogs = [dog] if isinstance(dog, str) else list(dict.fromkeys(dog or ()))
        for kind, value in (("team", self.id), *(("dog", one) for one in dogs)):
            if not re.fullmatch(ID_PATTERN, value):
                raise ValueError(
                    f"{value!r} cannot be a {kind}'s id: use up to 64 of A-Z, a-z, 0-9, . _ and -"
                )
        if role == "device" and len(dogs) != 1:
            raise ValueError("a device token belongs to one dog: name the dog")
        if role == "admin" and dogs:
            raise ValueError(
                "an admin has the whole team: leave out the dog, or use the role handler"
            )
        if not self.exists():
            founding = self.activations.item(FOUNDING, Activation(from_ms=0, model=NEWEST_STARTER))
            self.table.put([founding, Item(self.partition, REVOCATIONS_LISTED, b"0")])
        now_ms = self.table.clock.now_ms
        made_once(self.table, self.partition, REVOCATIONS_LISTED, lambda: b"%d" % now_ms)
        for one in dogs:
            self._make_dog(one)
        prefix = cipher.DEVICE_PREFIX if role == "device" else "k9_"
        secret = (prefix + secrets.token_urlsafe(24))[:_TOKEN_CHARACTERS]
        token = Token(id=token_id(secret), team=self.id, role=role, label=label, created_ms=now_ms)
        if dogs:
            token = token.limited_to(dogs)
        if life_ms is not None:
            token = ExpiringToken(**dict(token), expires_ms=token.created_ms + life_ms)
        if role == "device":
            radio_secret = to_json(cipher.secret_of(secret).hex())
            self.table.put([Item(self.partition, RADIO_SECRET + token.id, radio_secret)])
        self.table.claim([self.token_claim(token)])
        return secret, token

    def radio_secrets(self) -> dict[str, bytes]:
        """By the id of each device token, what `cipher.secret_of` gives for that token."""
        devices = [token.id for token in self.tokens.between() if token.role == "device"]
        stored = dict(self.table.query(self.partition, RADIO_SECRET, RADIO_SECRET + LAST))
        own = {key.removeprefix(RADIO_SECRET): from_json(value) for key, value in stored.items()}
        return {id_: bytes.fromhex(own.get(id_, id_)) for id_ in devices}

    def token_claim(self, token: Token) -> Claim:
        # Listed before it works, so that no token can work and yet be missing from the list.
        listed = self.tokens.item(token.id, token)
        return Claim(listed, [Item(f"token/{token.id}", "token", listed.value), IN_USE])

    def revoke(self, id_: str) -> bool:
        if self.tokens.get(id_) is None:
            return False
        self.note_revoked(id_)
        self.table.delete(f"token/{id_}", ["token"])
        self.table.put([Item(*REVOCATION, secrets.token_bytes(8))])
        self.table.delete(self.partition, [RADIO_SECRET + id_])
        self.tokens.delete([id_])
        return True

    def note_revoked(self, id_: str) -> None:
        """Record the revocation, so that no restore brings the token back into any team."""
        self.table.put(
            [Item(f"token/{id_}", "revoked", b"1"), Item(self.partition, f"revoked/{id_}", b"1")]
        )

    def revoke_for(self, dog: str) -> list[str]:
        """Take the dog from every token, and return the ids of those that changed or ended.

        A later dog with its id must not be seen by this dog's handlers.
        """
        named = [token.id for token in self.tokens.between() if dog in (token.scope() or ())]
        for id_ in named:
            self._take_dog(id_, dog)
        return named

    def _take_dog(self, id_: str, dog: str) -> None:
        def without(token: Token) -> Token:
            others = [one for one in token.scope() or () if one != dog]
            return token.limited_to(others) if others else token

        # By a swap, which cannot bring back a token that is being revoked.
        for _ in range(ATTEMPTS):
            stored = self.table.get(f"token/{id_}", "token")
            if stored is None or (token := without(_ANY_TOKEN.validate_json(stored))).sees(dog):
                self.revoke(id_)
                return
            if self.table.swap(
                Item(f"token/{id_}", "token", token.model_dump_json().encode()), stored
            ):
                self.table.put([Item(*REVOCATION, secrets.token_bytes(8))])
                self.tokens.change(id_, without)
                return
        raise StoreError("too many requests are changing this at once")

    def delete_dog(self, dog: str) -> None:
        """The dog's record goes last, so that a deletion cut short can be repeated."""
        partitions = DogKey(self.id, dog).partitions()
        if not (self.dogs.has(dog) or any(self.table.query(p, FIRST, LAST, 1) for p in partitions)):
            return
        for partition in partitions:
            drop(self.table, partition)
        for index in (ACTIVE_DOGS, EXPIRY):
            drop(self.table, index, f"{self.id}/{dog}/", f"{self.id}/{dog}/{LAST}")
        own = [a.from_ms for a in self.activations.between() if a.dog == dog]
        self.activations.delete([str(from_ms) for from_ms in own])
        self.table.put([Item(self.partition, retired_key(dog), b"1")])
        self.dogs.delete([dog])
        self.table.purge()

    def copy_to(self, target: Table) -> int:
        """Copy everything of the team's, and return how many items. Safe to repeat."""
        partitions = [f"models/{self.id}"]
        for dog in self.dogs.between():
            partitions += DogKey(self.id, dog.id).partitions()
        count = 0
        for partition in [*partitions, self.partition]:
            for page in pages(self.table, partition):
                target.put([Item(partition, *pair) for pair in page])
                count += len(page)
        for index in (ACTIVE_DOGS, EXPIRY):
            own = self.table.query(index, f"{self.id}/", f"{self.id}/{LAST}")
            target.put([Item(index, *pair) for pair in own])
        if push_key := self.table.get(*PUSH_KEY):
            target.claim([Claim(Item(*PUSH_KEY, push_key))])
        there = Team(target, self.id)
        if self.activations.get(FOUNDING) is None:
            there.activations.delete([FOUNDING])
        for token in there.tokens.between():
            if (valid := find_token(self.table, token.id)) and not was_revoked(target, token.id):
                target.claim([there.token_claim(valid)])
            else:
                there.revoke(token.id)  # it was revoked on either side since an earlier copy
        return count
