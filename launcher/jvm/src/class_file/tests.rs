//! The integration tests have real JVMs verify and run what the editor makes of whole jars.

use proptest::prelude::*;
use proptest::sample::Index;

use super::code::{Additions, Moves, NEW, NOP, RETURN, TooLong};
use super::*;

const GOTO: u8 = 0xa7;
const TABLESWITCH: u8 = 0xaa;
const LOOKUPSWITCH: u8 = 0xab;

fn moved(code: &[u8], prologue: usize, insertions: &[(usize, usize)]) -> Result<(Moves, Vec<u8>)> {
    let insertions = insertions.iter().map(|&(offset, length)| (offset, vec![NOP; length])).collect();
    Moves::apply(code, &Additions { prologue: vec![NOP; prologue], jump_target: None, insertions })
}

fn words(numbers: &[i32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

#[test]
fn reads_names_and_native_flags() {
    let bytes = java::API.iter().find(|class| class.name == "zygote/SystemClock").unwrap().bytes;
    let class = ClassFile::parse(bytes).unwrap();
    let natives: Vec<_> =
        class.methods.iter().filter(|method| method.is(NATIVE)).map(|m| &m.name[..]).collect();
    assert_eq!(class.name, "zygote/SystemClock");
    assert_eq!(natives, ["uptimeNanos", "elapsedRealtimeNanos", "currentThreadTimeNanos"]);
}

#[test]
fn a_jump_leads_to_the_code_inserted_before_its_target_but_never_to_the_prologue() {
    let code = [GOTO, 0, 6, GOTO, 0xff, 0xfd, RETURN];
    let expected = [NOP, NOP, NOP, GOTO, 0, 6, GOTO, 0xff, 0xfc, NOP, RETURN];
    assert_eq!(moved(&code, 2, &[(0, 1), (6, 1)]).unwrap().1, expected);
}

#[test]
fn a_switch_is_aligned_again_and_keeps_its_cases() {
    for (opcode, operands) in [(TABLESWITCH, [20, 7, 7, 21].as_slice()), (LOOKUPSWITCH, &[20, 1, 7, 21])] {
        let code = [&[opcode, 0, 0, 0][..], &words(operands), &[NOP, RETURN]].concat();
        let new_operands = words(&[18, operands[1], 7, 19]);
        let expected = [&[NOP, NOP, opcode, 0][..], &new_operands, &[NOP; 4], &[RETURN]].concat();
        assert_eq!(moved(&code, 2, &[(21, 3)]).unwrap().1, expected);
    }
}

#[test]
fn a_method_or_a_jump_can_become_too_long() {
    let is_too_long =
        |code: &[u8], at: usize| moved(code, 0, &[(at, 1)]).is_err_and(|error| error.is::<TooLong>());
    let jump = |distance: i16| [&[GOTO][..], &distance.to_be_bytes(), &vec![NOP; distance as usize]].concat();
    assert!(is_too_long(&[NOP; 65_535], 0) && !is_too_long(&[NOP; 65_534], 0));
    assert!(is_too_long(&jump(i16::MAX), 3) && !is_too_long(&jump(i16::MAX - 1), 3));
}

#[test]
fn frames_lines_and_variables_follow_their_instructions() {
    const UNINITIALIZED: u8 = 8;
    let (moves, _) = moved(&[NOP, NEW, 0, 1, RETURN], 100, &[(1, 2), (4, 1)]).unwrap();
    // The second frame has the new object on its stack.
    let frames = moves.frames(&[0, 2, 1, 64 + 2, UNINITIALIZED, 0, 1], Some(99)).unwrap();
    assert_eq!(frames, [0, 3, 251, 0, 99, 251, 0, 1, 247, 0, 4, UNINITIALIZED, 0, 103]);
    // The second line starts in the middle of an instruction.
    let lines = moves.line_numbers(&[0, 3, 0, 0, 0, 7, 0, 2, 0, 8, 0, 4, 0, 9]);
    assert_eq!(lines, [0, 2, 0, 0, 0, 7, 0, 106, 0, 9]);
    let variables = moves.local_variables(&[0, 1, 0, 1, 0, 4, 1, 2, 3, 4, 5, 6]);
    assert_eq!(variables, [0, 1, 0, 101, 0, 7, 1, 2, 3, 4, 5, 6]);
}

/// Does all that the launcher does with a class file, and returns the numbers of instructions before and after.
fn read_and_edit(bytes: &[u8]) -> Result<[usize; 2]> {
    let class = ClassFile::parse(bytes)?;
    ClassFile::parse(&class.hollowed()?).expect("a hollowed class can be read");
    let (mut editor, mut before) = (class.edit(), 0);
    let _ =
        (class.called_methods().count(), class.string_literals().count(), class.has_handle_of_static_field());
    class.fields.iter().try_for_each(|field| class.initial_value(field).map(drop))?;
    for method in class.methods.iter().filter(|method| method.has_content()) {
        let instructions = class.instructions(method)?;
        class.jump_targets(method, &instructions)?;
        let own_class = editor.push_own_class().to_vec();
        let insertions = instructions.iter().map(|it| (it.offset, own_class.clone())).collect();
        editor.add(method, &Additions { insertions, ..Additions::default() })?;
        before += instructions.len();
    }
    let (entries, call) = (class.bootstraps()?, editor.call("A", "b", "()V"));
    if !entries.is_empty() {
        editor.wrap_bootstraps(&entries.iter().map(|entry| (entry, call)).collect::<Vec<_>>())?;
    }
    let edited = editor.finish()?;
    let edited = ClassFile::parse(&edited).expect("what the editor has made can be read");
    let after = edited.methods.iter().map(|method| Ok(edited.instructions(method)?.len()));
    Ok([before, after.sum::<Result<_>>()?])
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn damage_is_an_error_or_survives_editing(class: Index, cut: Index, damage in prop::collection::vec(any::<(Index, u8)>(), 0..4)) {
        let mut bytes = class.get(java::FORK).bytes.to_vec();
        prop_assert!(ClassFile::parse(&bytes[..cut.index(bytes.len() / 2)]).is_err());
        for (at, byte) in &damage {
            *at.get_mut(&mut bytes) = *byte;
        }
        match read_and_edit(&bytes) {
            Ok([before, after]) => prop_assert_eq!(after, 2 * before),
            Err(error) => prop_assert!(!damage.is_empty(), "{error}"),
        }
    }
}
